/* Uses what release 356ba03 describes in its header, which lies beside this file as it was then.
 * A failure means that programs which were built for that release fail too.
 */

#include "numlift.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(condition) check(condition, #condition, __LINE__)
#define OK(call) CHECK((call) == NUMLIFT_OK)

static void check(bool holds, const char *condition, int line) {
    if (holds) return;
    fprintf(stderr, "line %d: %s\nthe last error: %s\n", line, condition, numlift_error_message());
    exit(1);
}

static numlift_program *build(numlift_builder *builder) {
    numlift_program *program = numlift_builder_build(builder);
    numlift_builder_free(builder);
    return program;
}

static void single_calls(void) {
    numlift_program *program = numlift_compile("exp(-x)*y");
    numlift_function function = numlift_program_function(program);
    CHECK(function && fabs(((double (*)(double, double))function)(1, 2) - 2 * exp(-1)) < 1e-15);
    CHECK(strcmp(numlift_program_output_name(program, 0), "result") == 0);
    numlift_program_free(program);

    numlift_builder *builder = numlift_builder_new("area = half*x^2*y");
    OK(numlift_builder_input(builder, "y", NUMLIFT_SCALAR));
    OK(numlift_builder_parameter(builder, "x", NUMLIFT_SCALAR));
    OK(numlift_builder_constant(builder, "half", 0.5));
    OK(numlift_builder_only_declared_inputs(builder, true));
    OK(numlift_builder_output(builder, "area"));
    OK(numlift_builder_derivative(builder, "x"));
    OK(numlift_builder_fast(builder, true));
    program = build(builder);
    CHECK(numlift_program_input_count(program) == 2 && numlift_program_output_count(program) == 2);
    CHECK(strcmp(numlift_program_input_name(program, 0), "y") == 0);
    CHECK(strcmp(numlift_program_output_name(program, 1), "darea/dx") == 0);
    CHECK(numlift_program_output_type(program, 1) == NUMLIFT_SCALAR && !numlift_program_is_reduction(program));

    double values[2] = {5, 3};
    OK(numlift_program_eval(program, values, 2, values, 2));
    CHECK(values[0] == 22.5 && values[1] == 15);
    ((void (*)(double, double, double *))numlift_program_function(program))(1, 2, values);
    CHECK(values[0] == 2 && values[1] == 2);
    CHECK(numlift_program_eval(program, values, 1, values, 2) == NUMLIFT_ERROR_ARGUMENT);
    numlift_program_free(program);
}

static void batches(void) {
    numlift_builder *builder = numlift_builder_new("x += k*v + t[1]; w = z*x + u[0]");
    OK(numlift_builder_parameter(builder, "z", NUMLIFT_COMPLEX));
    OK(numlift_builder_input(builder, "t", NUMLIFT_TABLE));
    OK(numlift_builder_input(builder, "u", NUMLIFT_COMPLEX_TABLE));
    OK(numlift_builder_output(builder, "x"));
    OK(numlift_builder_output(builder, "w"));
    OK(numlift_builder_threads(builder, 2));
    numlift_program *program = build(builder);
    numlift_type type = numlift_program_input_type(program, 2);
    CHECK(type == NUMLIFT_COMPLEX_TABLE && numlift_program_output_type(program, 1) == NUMLIFT_COMPLEX);
    numlift_batch *batch = numlift_batch_new(program);
    numlift_program_free(program);

    struct { double x, v; } points[3] = {{1, 10}, {2, 20}, {3, 30}};
    double t[2] = {0, 100}, u[2] = {0.5, 0.25}, w[3][2];
    OK(numlift_batch_input(batch, "x", &points[0].x, sizeof points[0]));
    OK(numlift_batch_input(batch, "v", &points[0].v, sizeof points[0]));
    OK(numlift_batch_scalar(batch, "k", 2));
    OK(numlift_batch_complex(batch, "z", 0, 1));
    OK(numlift_batch_table(batch, "t", t, 2));
    OK(numlift_batch_table(batch, "u", u, 1));
    OK(numlift_batch_output(batch, "x", &points[0].x, sizeof points[0]));
    OK(numlift_batch_output(batch, "w", w[2], -(ptrdiff_t)sizeof w[0]));
    OK(numlift_batch_run(batch, 3));
    CHECK(points[0].x == 121 && points[2].x == 163 && w[0][0] == 0.5 && w[0][1] == 163.25);
    OK(numlift_batch_input(batch, "v", &t[0], 0));
    OK(numlift_batch_run(batch, 2));
    CHECK(points[1].x == 242 && points[2].x == 163);
    numlift_batch_free(batch);

    double total = 0;
    program = numlift_compile("total = sum(v)");
    batch = numlift_batch_new(program);
    OK(numlift_batch_input(batch, "v", &points[0].v, sizeof points[0]));
    OK(numlift_batch_output(batch, "total", &total, sizeof total));
    OK(numlift_batch_run(batch, 3));
    CHECK(numlift_program_is_reduction(program) && total == 60);
    numlift_batch_free(batch);
    numlift_program_free(program);
}

static void draw(const char *backend, uint64_t first_row, double *out, size_t rows) {
    numlift_builder *builder = numlift_builder_new("random()");
    OK(numlift_builder_seed(builder, 7));
    OK(numlift_builder_backend(builder, backend));
    numlift_program *program = build(builder);
    numlift_batch *batch = numlift_batch_new(program);
    OK(numlift_batch_first_row(batch, first_row));
    OK(numlift_batch_output(batch, "result", out, sizeof *out));
    OK(numlift_batch_run(batch, rows));
    numlift_batch_free(batch);
    numlift_program_free(program);
}

static void draws(void) {
    const char *backends[] = {"interpreter", "scalar", "simd128"};
    double all[3], last;
    draw("auto", 0, all, 3);
    for (size_t k = 0; k < 3; k++) {
        draw(backends[k], k, &last, 1);
        CHECK(last == all[k] && last != all[(k + 1) % 3]);
    }
}

static numlift_status refusal(const char *source, numlift_limit limit, uint64_t value) {
    numlift_builder *builder = numlift_builder_new(source);
    OK(numlift_builder_limit(builder, limit, value));
    numlift_program *program = build(builder);
    double x = 1;
    numlift_status status = program ? numlift_program_eval(program, &x, 1, &x, 1) : numlift_error_status();
    numlift_program_free(program);
    return status;
}

static void errors(void) {
    const char *endless = "while x > 0; x++; end; x";
    CHECK(!numlift_compile("2 +") && numlift_error_status() == NUMLIFT_ERROR_SYNTAX);
    CHECK(!numlift_compile("x = 1; x = 2i") && numlift_error_status() == NUMLIFT_ERROR_TYPE);
    CHECK(!numlift_compile("x +\n  nonesuch(1)") && numlift_error_status() == NUMLIFT_ERROR_NAME);
    CHECK(numlift_error_line() == 2 && numlift_error_column() == 3 && numlift_error_row() == -1);
    CHECK(strlen(numlift_error_message()) > 0);
    CHECK(refusal(endless, NUMLIFT_LIMIT_SOURCE_BYTES, 5) == NUMLIFT_ERROR_LIMIT);
    CHECK(refusal("sin(sin(sin(sin(sin(x)))))", NUMLIFT_LIMIT_NESTING, 2) == NUMLIFT_ERROR_LIMIT);
    CHECK(refusal("sin(x)", NUMLIFT_LIMIT_GRAPH_NODES, 3) == NUMLIFT_ERROR_LIMIT);
    CHECK(refusal("v[1000]; v[x]", NUMLIFT_LIMIT_ARRAY_BYTES, 80) == NUMLIFT_ERROR_LIMIT);
    CHECK(refusal(endless, NUMLIFT_LIMIT_LOOP_STEPS, 50) == NUMLIFT_ERROR_LIMIT);

    numlift_builder *builder = numlift_builder_new("x");
    OK(numlift_builder_backend(builder, "avx512"));
    numlift_program *program = build(builder);
    CHECK(program || numlift_error_status() == NUMLIFT_ERROR_UNSUPPORTED);
    numlift_program_free(program);

    double x[3] = {0, 5, 1}, out[3];
    program = numlift_compile("v = [1, 2]; y = v[x]; while x == 1; y++; end; y");
    numlift_batch *batch = numlift_batch_new(program);
    OK(numlift_batch_input(batch, "x", x, sizeof x[0]));
    OK(numlift_batch_output(batch, numlift_program_output_name(program, 0), out, sizeof out[0]));
    CHECK(numlift_batch_run(batch, 2) == NUMLIFT_ERROR_RUNTIME && numlift_error_row() == 1);
    x[1] = 0;
    OK(numlift_batch_cancel(batch));
    CHECK(numlift_batch_run(batch, 3) == NUMLIFT_ERROR_CANCELLED);
    OK(numlift_batch_run(batch, 2));
    CHECK(numlift_batch_scalar(batch, "nonesuch", 1) == NUMLIFT_ERROR_ARGUMENT);
    CHECK(numlift_batch_run(batch, 2) == NUMLIFT_ERROR_ARGUMENT);
    numlift_batch_free(batch);
    numlift_program_free(program);

    program = numlift_compile("- - a");
    CHECK(numlift_program_warning_count(program) == 1 && strlen(numlift_program_warning(program, 0)) > 0);
    numlift_program_free(program);
    CHECK(numlift_batch_run(NULL, 0) == NUMLIFT_ERROR_ARGUMENT && numlift_error_status() != NUMLIFT_ERROR_INTERNAL);
}

int main(void) {
    unsigned major, minor, patch;
    CHECK(sscanf(numlift_version(), "%u.%u.%u", &major, &minor, &patch) == 3);
    single_calls();
    batches();
    draws();
    errors();
    return 0;
}
