/* The C interface, as a C program meets it. test.sh builds and runs this. */
#define _POSIX_C_SOURCE 200809L

#include <math.h>
#include <pthread.h>
#include <unistd.h>
#ifdef _WIN32
#define pipe(ends) _pipe(ends, 16, 0)
#endif

#include "checks.h"

static void errors(void) {
    CHECK(numlift_error_status() == NUMLIFT_OK && !*numlift_error_message() && *numlift_version());
    CHECK(!numlift_compile("y = 1\n2 + * y") && numlift_error_status() == NUMLIFT_ERROR_SYNTAX);
    CHECK(numlift_error_line() == 2 && numlift_error_column() == 5 && numlift_error_row() == -1);
    CHECK(says("2 + * y"));
    CHECK(!numlift_compile("sine(x)") && numlift_error_status() == NUMLIFT_ERROR_NAME);
    CHECK(!numlift_compile("atan2(1i, 1)") && numlift_error_status() == NUMLIFT_ERROR_TYPE);
    CHECK(!numlift_compile("x + \xff") && says("not UTF-8, from byte 4") && numlift_error_line() == 0);
}

static void null_pointers(void) {
    double x = 0;
    CHECK(!numlift_compile(NULL) && !numlift_builder_new(NULL) && says("`source` is a null pointer"));
    CHECK(!numlift_builder_build(NULL) && !numlift_batch_new(NULL) && !numlift_program_function(NULL));
    CHECK(!numlift_program_input_count(NULL) && !numlift_program_output_name(NULL, 0));
    REFUSED(numlift_builder_fast(NULL, true), "`builder`");
    REFUSED(numlift_program_eval(NULL, &x, 1, &x, 1), "`program`");
    REFUSED(numlift_batch_scalar(NULL, "x", 1), "`batch`");
    REFUSED(numlift_batch_run(NULL, 1), "`batch`");
    REFUSED(numlift_batch_cancel(NULL), "`batch`");
    numlift_builder_free(NULL);
    numlift_program_free(NULL);
    numlift_batch_free(NULL);

    numlift_program *program = numlift_compile("x");
    REFUSED(numlift_program_eval(program, NULL, 1, &x, 1), "`arguments`");
    REFUSED(numlift_program_eval(program, &x, 1, NULL, 1), "`results`");
    numlift_batch *batch = batch_of(program);
    numlift_batch_input(batch, "x", NULL, DOUBLE);
    numlift_batch_output(batch, "result", &x, DOUBLE);
    OK(numlift_batch_run(batch, 0));
    REFUSED(numlift_batch_run(batch, 1), "`x` is a null pointer");
    REFUSED(numlift_batch_input(batch, NULL, &x, DOUBLE), "`name`");
    numlift_batch_free(batch);
}

static void declarations(void) {
    numlift_builder *builder = numlift_builder_new("p = k*z*x; q = - - x");
    OK(numlift_builder_parameter(builder, "x", NUMLIFT_SCALAR));
    OK(numlift_builder_input(builder, "z", NUMLIFT_COMPLEX));
    OK(numlift_builder_only_declared_inputs(builder, true));
    CHECK(!numlift_builder_build(builder) && says("unknown name `k`"));
    OK(numlift_builder_constant(builder, "k", 10));
    OK(numlift_builder_output(builder, "p"));
    OK(numlift_builder_derivative(builder, "x"));
    OK(numlift_builder_fast(builder, true));
    OK(numlift_builder_threads(builder, 1));
    OK(numlift_builder_backend(builder, "scalar"));
    numlift_program *program = numlift_builder_build(builder);
    REFUSED(numlift_builder_input(builder, "y", 99), "no type 99");
    REFUSED(numlift_builder_limit(builder, 0, 1), "no limit 0");
    REFUSED(numlift_builder_backend(builder, "gpu"), "`gpu`");
    CHECK(!build(builder) && says("no type 99"));

    CHECK(numlift_program_input_count(program) == 2 && numlift_program_output_count(program) == 2);
    CHECK(!strcmp(numlift_program_input_name(program, 1), "z"));
    CHECK(!strcmp(numlift_program_output_name(program, 1), "dp/dx"));
    CHECK(numlift_program_input_type(program, 0) == NUMLIFT_SCALAR);
    CHECK(numlift_program_output_type(program, 0) == NUMLIFT_COMPLEX);
    CHECK(!numlift_program_input_name(program, 2) && !numlift_program_output_type(program, 2));
    CHECK(numlift_program_warning_count(program) == 1 && strstr(numlift_program_warning(program, 0), "- - x"));

    double expected[] = {60, 80, 30, 40}, results[4], numbers[] = {2, 3, 4, 0};
    ((void (*)(double, double, double, double *))numlift_program_function(program))(2, 3, 4, results);
    OK(numlift_program_eval(program, numbers, 3, numbers, 4));
    CHECK(!memcmp(results, expected, sizeof expected) && !memcmp(numbers, expected, sizeof expected));
    REFUSED(numlift_program_eval(program, numbers, 2, results, 4), "expected 3");
    numlift_program_free(program);
}

static void functions(void) {
    typedef double ten(double, double, double, double, double, double, double, double, double, double);
    numlift_program *program = numlift_compile("a + b + c + d + f + g + h + k + 100*l + 1000*m");
    CHECK(((ten *)numlift_program_function(program))(1, 2, 3, 4, 5, 6, 7, 8, 9, 10) == 10936);
    numlift_program_free(program);

    numlift_builder *builder = numlift_builder_new("n = 0; while n < x; n++; end; n");
    OK(numlift_builder_limit(builder, NUMLIFT_LIMIT_LOOP_STEPS, 100));
    program = build(builder);
    double (*count)(double) = (double (*)(double))numlift_program_function(program), x = 1e6;
    CHECK(count(4.5) == 5 && isnan(count(x)));
    CHECK(numlift_program_eval(program, &x, 1, &x, 1) == NUMLIFT_ERROR_LIMIT);
    numlift_program_free(program);

    program = numlift_compile("v[k]");
    CHECK(numlift_program_input_type(program, 0) == NUMLIFT_TABLE && !numlift_program_function(program));
    numlift_program_free(program);
}

static void strides(void) {
    static double a[ROWS], z[ROWS][2], out[ROWS][3];
    double one = 1;
    for (int i = 0; i < ROWS; i++) a[i] = z[i][0] = i, z[i][1] = -2 * i, out[i][2] = 7;
    numlift_builder *builder = numlift_builder_new("a + b + z + w");
    numlift_builder_input(builder, "z", NUMLIFT_COMPLEX);
    numlift_builder_parameter(builder, "w", NUMLIFT_COMPLEX);
    numlift_batch *batch = batch_of(build(builder));
    numlift_batch_input(batch, "a", &a[ROWS - 1], -DOUBLE);
    numlift_batch_input(batch, "b", &one, 0);
    numlift_batch_input(batch, "z", *z, sizeof *z);
    numlift_batch_output(batch, "result", *out, sizeof *out);
    REFUSED(numlift_batch_run(batch, ROWS), "`w` has no data");
    numlift_batch_complex(batch, "w", 0.5, 3);
    REFUSED(numlift_batch_run(batch, SIZE_MAX), "no memory can hold");
    OK(numlift_batch_run(batch, ROWS));
    numlift_batch_output(batch, "result", *z, sizeof *z);
    OK(numlift_batch_run(batch, ROWS));
    for (int i = 0; i < ROWS; i++) {
        CHECK(out[i][0] == ROWS + 0.5 && out[i][1] == 3 - 2 * i && out[i][2] == 7);
        CHECK(z[i][0] == out[i][0] && z[i][1] == out[i][1]);
    }
    REFUSED(numlift_batch_input(batch, "a", a, 1), "a stride of 1 bytes");
    REFUSED(numlift_batch_output(batch, "result", a, DOUBLE), "each complex takes 16");
    REFUSED(numlift_batch_scalar(batch, "c", 1), "no input `c`");
    REFUSED(numlift_batch_run(batch, ROWS), "a stride of 1 bytes");
    numlift_batch_free(batch);
}

static void shared_memory(void) {
    static double x[ROWS], y[ROWS];
    for (int i = 0; i < ROWS; i++) x[i] = i;
    numlift_builder *builder = numlift_builder_new("p = a + b; q = a*b");
    numlift_builder_output(builder, "p");
    numlift_builder_output(builder, "q");
    numlift_batch *batch = batch_of(build(builder));
    numlift_batch_input(batch, "a", x, DOUBLE);
    numlift_batch_input(batch, "b", x, DOUBLE);
    numlift_batch_output(batch, "p", x, DOUBLE);
    numlift_batch_output(batch, "q", y, DOUBLE);
    OK(numlift_batch_run(batch, ROWS));
    for (int i = 0; i < ROWS; i++) CHECK(x[i] == 2 * i && y[i] == i * i);
    numlift_batch_output(batch, "p", x + 1, DOUBLE);
    REFUSED(numlift_batch_run(batch, ROWS - 1), "`p` overlaps the input `a`");
    numlift_batch_output(batch, "p", y, DOUBLE);
    REFUSED(numlift_batch_run(batch, ROWS), "`q` overlaps the output `p`");
    numlift_batch_free(batch);
}

/* Columns may interleave in any way that keeps them from touching. */
static void interleaved_columns(void) {
    static struct { double x, y; } p[ROWS + 1];
    static double v[6 * ROWS];
    for (int i = 0; i <= ROWS; i++) p[i].x = i;
    numlift_batch *batch = batch_of(numlift_compile("y = 2*x"));
    numlift_batch_input(batch, "x", &p[0].x, sizeof *p);
    numlift_batch_output(batch, "y", &p[1].y, sizeof *p);
    OK(numlift_batch_run(batch, ROWS));
    for (int i = 0; i < ROWS; i++) CHECK(p[i].x == i && p[i + 1].y == 2 * i);
    numlift_batch_output(batch, "y", &p[ROWS].y, -(ptrdiff_t)sizeof *p);
    OK(numlift_batch_run(batch, ROWS));
    for (int i = 0; i < ROWS; i++) CHECK(p[ROWS - i].y == 2 * i);

    for (int i = 0; i < 6 * ROWS; i++) v[i] = i;
    numlift_batch_input(batch, "x", v, 4 * DOUBLE);
    numlift_batch_output(batch, "y", v + 1, 6 * DOUBLE);
    OK(numlift_batch_run(batch, ROWS));
    for (int i = 0; i < ROWS; i++) CHECK(v[6 * i + 1] == 8 * i);
    numlift_batch_output(batch, "y", v + 2, 6 * DOUBLE);
    REFUSED(numlift_batch_run(batch, ROWS), "`y` overlaps the input `x`");
    numlift_batch_free(batch);

    batch = batch_of(numlift_compile("total = sum(x)"));
    numlift_batch_input(batch, "x", v + 2, DOUBLE);
    numlift_batch_output(batch, "total", v + 2, DOUBLE);
    CHECK(numlift_batch_run(batch, 3) == NUMLIFT_OK && v[2] == 9);
    CHECK(numlift_batch_run(batch, 0) == NUMLIFT_OK && v[2] == 0);
    numlift_batch_free(batch);
}

static void results_in_columns(void) {
    double x[] = {1, 2, 4}, total[3] = {0}, share[3];
    numlift_batch *batch = batch_of(numlift_compile("total = sum(x*row(), keepdims=True)"));
    numlift_batch_input(batch, "x", x, DOUBLE);
    numlift_batch_output(batch, "total", total, DOUBLE);
    CHECK(numlift_batch_run(batch, 3) == NUMLIFT_OK && total[0] == 10 && total[1] == 0);
    CHECK(numlift_batch_warning_count(batch) == 0 && !numlift_batch_warning(batch, 0));
    numlift_batch_free(batch);

    /* Beside a value for each row, a result fills its column. */
    numlift_builder *builder = numlift_builder_new("total = sum(x); share = x/total");
    numlift_builder_output(builder, "total");
    numlift_builder_output(builder, "share");
    batch = batch_of(build(builder));
    numlift_batch_input(batch, "x", x, DOUBLE);
    numlift_batch_output(batch, "total", total, DOUBLE);
    numlift_batch_output(batch, "share", share, DOUBLE);
    CHECK(numlift_batch_run(batch, 3) == NUMLIFT_OK && total[0] == 7 && total[2] == 7 && share[2] == 4.0 / 7);
    numlift_batch_free(batch);
}

static void tables_and_reductions(void) {
    double v[] = {1, 10, 2, 20}, k[] = {1, 0, 1, 2}, total[2];
    numlift_builder *builder = numlift_builder_new("sum(v[k])");
    numlift_builder_input(builder, "v", NUMLIFT_COMPLEX_TABLE);
    numlift_program *program = build(builder);
    CHECK(numlift_program_is_reduction(program));
    numlift_batch *batch = batch_of(program);
    numlift_batch_table(batch, "v", v, 2);
    v[0] = NAN;
    numlift_batch_input(batch, "k", k, DOUBLE);
    numlift_batch_output(batch, "result", total, sizeof total);
    OK(numlift_batch_run(batch, 3));
    CHECK(total[0] == 5 && total[1] == 50);
    CHECK(numlift_batch_run(batch, 4) == NUMLIFT_ERROR_RUNTIME && numlift_error_row() == 3);
    numlift_batch_free(batch);
}

static void draws(void) {
    double whole[8], halves[8];
    numlift_builder *builder = numlift_builder_new("random()");
    numlift_builder_seed(builder, 5);
    numlift_batch *first = batch_of(numlift_builder_build(builder)), *second = batch_of(build(builder));
    numlift_batch_output(first, "result", whole, DOUBLE);
    OK(numlift_batch_run(first, 8));
    for (int row = 4; row >= 0; row -= 4) {
        numlift_batch_output(second, "result", halves + row, DOUBLE);
        numlift_batch_first_row(second, row);
        OK(numlift_batch_run(second, 4));
    }
    CHECK(!memcmp(whole, halves, sizeof whole));
    OK(numlift_batch_run(first, 8));
    CHECK(whole[0] != halves[0]);
    numlift_batch_free(first);
    numlift_batch_free(second);
}

/* A pipe, through which a row says that it runs. */
static int started[2];

static int32_t announce(void *unused, const double *x, double *result) {
    (void)unused;
    *result = *x;
    return write(started[1], "", 1) != 1;
}

static void *cancel_once_started(void *batch) {
    char byte;
    CHECK(numlift_error_status() == NUMLIFT_OK && read(started[0], &byte, 1) == 1);
    OK(numlift_batch_cancel(batch));
    return NULL;
}

static void cancelling(void) {
    double result;
    pthread_t thread;
    const numlift_type parameters[] = {NUMLIFT_SCALAR};
    numlift_builder *builder = numlift_builder_new("y = announce(x); while y > 0; end; 7");
    numlift_builder_function(builder, "announce", parameters, 1, NUMLIFT_SCALAR, announce, NULL, false);
    numlift_batch *batch = batch_of(build(builder));
    CHECK(!pipe(started));
    numlift_batch_scalar(batch, "x", 1);
    numlift_batch_output(batch, "result", &result, DOUBLE);
    CHECK(!pthread_create(&thread, NULL, cancel_once_started, batch));
    CHECK(numlift_batch_run(batch, 1) == NUMLIFT_ERROR_CANCELLED);
    CHECK(!pthread_join(thread, NULL));
    numlift_batch_scalar(batch, "x", 0);
    CHECK(numlift_batch_run(batch, 1) == NUMLIFT_OK && result == 7);
    numlift_batch_free(batch);
}

int main(void) {
    errors();
    null_pointers();
    declarations();
    functions();
    strides();
    shared_memory();
    interleaved_columns();
    results_in_columns();
    tables_and_reductions();
    draws();
    cancelling();
    puts("all passed");
}
