/* Host functions, Jacobians and large calls. */
#include <math.h>

#include "checks.h"

static const numlift_type SCALARS[] = {NUMLIFT_SCALAR, NUMLIFT_SCALAR};

/* k*x^2*y, with k as its data. */
static int32_t drag(void *k, const double *arguments, double *result) {
    *result = *(double *)k * arguments[0] * arguments[0] * arguments[1];
    return arguments[0] < 0 ? 42 : 0;
}

static int32_t drag_slope(void *k, const double *arguments, double *result) {
    *result = 2 * *(double *)k * arguments[0] * arguments[1];
    return 0;
}

/* Scales a complex by the scalar before it. */
static int32_t scale(void *data, const double *arguments, double *result) {
    result[0] = arguments[0] * arguments[1];
    result[1] = arguments[0] * arguments[2];
    return data != NULL;
}

static int32_t next_ticket(void *count, const double *arguments, double *result) {
    (void)arguments;
    *result = (*(int *)count)++;
    return 0;
}

static void pure_functions(void) {
    static double x[ROWS], out[ROWS];
    double k = 0.5, results[2];
    numlift_builder *builder = numlift_builder_new("f = drag(2*x, 3)");
    OK(numlift_builder_function(builder, "drag", SCALARS, 2, NUMLIFT_SCALAR, drag, &k, true));
    numlift_batch *batch = batch_of(numlift_builder_build(builder));
    for (int i = 0; i < ROWS; i++) x[i] = i;
    numlift_batch_input(batch, "x", x, DOUBLE);
    numlift_batch_output(batch, "f", out, DOUBLE);
    OK(numlift_batch_run(batch, ROWS));
    for (int i = 0; i < ROWS; i++) CHECK(out[i] == 6.0 * i * i);
    x[77] = x[4000] = -1;
    CHECK(numlift_batch_run(batch, ROWS) == NUMLIFT_ERROR_HOST && numlift_error_row() == 77);
    CHECK(says("`drag`") && says("42") && numlift_error_column() == 5);
    numlift_batch_free(batch);

    OK(numlift_builder_derivative(builder, "x"));
    CHECK(!numlift_builder_build(builder) && says("derivative"));
    OK(numlift_builder_function_derivative(builder, "drag", 0, drag_slope, &k));
    numlift_program *program = build(builder);
    OK(numlift_program_eval(program, &x[2], 1, results, 2));
    CHECK(results[0] == 24 && results[1] == 24);
    ((void (*)(double, double *))numlift_program_function(program))(-1, results);
    CHECK(isnan(results[0]));
    numlift_program_free(program);

    const numlift_type mixed[] = {NUMLIFT_SCALAR, NUMLIFT_COMPLEX};
    builder = numlift_builder_new("sin(x, 3 + 4i) + sin(x, 1)");
    OK(numlift_builder_function(builder, "sin", mixed, 2, NUMLIFT_COMPLEX, scale, NULL, true));
    program = build(builder);
    OK(numlift_program_eval(program, &x[2], 1, results, 2));
    CHECK(results[0] == 8 && results[1] == 8);
    numlift_program_free(program);
}

static void impure_functions(void) {
    static double out[ROWS];
    int count = 0;
    numlift_builder *builder = numlift_builder_new("ticket(); ticket()");
    OK(numlift_builder_function(builder, "ticket", NULL, 0, NUMLIFT_SCALAR, next_ticket, &count, false));
    numlift_batch *batch = batch_of(build(builder));
    numlift_batch_output(batch, "result", out, DOUBLE);
    OK(numlift_batch_run(batch, ROWS));
    for (int i = 0; i < ROWS; i++) CHECK(out[i] == 2 * i + 1);
    numlift_batch_free(batch);
}

static void wrong_functions(void) {
    numlift_builder *builder = numlift_builder_new("f(x)");
    REFUSED(numlift_builder_function(builder, "f", SCALARS, 1, NUMLIFT_SCALAR, NULL, NULL, true), "`callback`");
    REFUSED(numlift_builder_function(builder, "f", NULL, 1, NUMLIFT_SCALAR, drag, NULL, true), "`parameter_types`");
    REFUSED(numlift_builder_function(builder, "f", SCALARS, 1, NUMLIFT_TABLE, drag, NULL, true), "not array");
    REFUSED(numlift_builder_function_derivative(builder, "f", 0, drag, NULL), "no function `f`");
    OK(numlift_builder_function(builder, "f", SCALARS, 1, NUMLIFT_SCALAR, drag, NULL, true));
    REFUSED(numlift_builder_function_derivative(builder, "f", 1, drag, NULL), "no argument 1");
    CHECK(!build(builder) && says("`callback`"));
}

static void jacobians(void) {
    numlift_builder *builder = numlift_builder_new("dx = v; dv = mu*(1 - x^2)*v - x");
    numlift_builder_input(builder, "x", NUMLIFT_SCALAR);
    numlift_builder_output(builder, "dx");
    numlift_builder_output(builder, "dv");
    CHECK(!numlift_builder_build_jacobian(builder) && says("no columns"));
    OK(numlift_builder_jacobian_input(builder, "x"));
    OK(numlift_builder_jacobian_input(builder, "v"));
    numlift_jacobian *jacobian = numlift_builder_build_jacobian(builder);
    OK(numlift_builder_jacobian_input(builder, "w"));
    CHECK(jacobian && !numlift_builder_build_jacobian(builder) && says("`w`"));
    numlift_builder_free(builder);

    const size_t starts[] = {0, 1, 3}, rows[] = {1, 0, 1};
    CHECK(numlift_jacobian_row_count(jacobian) == 2 && numlift_jacobian_column_count(jacobian) == 2);
    CHECK(numlift_jacobian_entry_count(jacobian) == 3 && !numlift_jacobian_is_complex(jacobian));
    CHECK(!memcmp(numlift_jacobian_column_starts(jacobian), starts, sizeof starts));
    CHECK(!memcmp(numlift_jacobian_row_indices(jacobian), rows, sizeof rows));
    CHECK(numlift_program_output_count(numlift_jacobian_program(jacobian)) == 3);

    double at[4] = {2, 1, 3}, values[3];
    OK(numlift_jacobian_eval(jacobian, at, 3, values, 3));
    CHECK(values[0] == -13 && values[1] == 1 && values[2] == -9);
    REFUSED(numlift_jacobian_eval_dense(jacobian, at, 3, values, 3), "2 by 2");
    OK(numlift_jacobian_eval_dense(jacobian, at, 3, at, 4));
    CHECK(at[0] == 0 && at[1] == -13 && at[2] == 1 && at[3] == -9);
    REFUSED(numlift_jacobian_eval(NULL, at, 3, values, 3), "`jacobian`");
    CHECK(!numlift_jacobian_column_starts(NULL));
    numlift_jacobian_free(jacobian);
    numlift_jacobian_free(NULL);
}

/* A large call stores each result as soon as it has it, so the arguments must be safe from those. */
static void a_large_call_in_place(void) {
    enum { POINTS = 300 };
    static char source[POINTS * 40];
    double y[POINTS];
    char name[16], *end = source;
    for (int i = 0; i < POINTS; i++) end += sprintf(end, "d%d = 2*y%d - y%d\n", i, i, POINTS - 1 - i);
    numlift_builder *builder = numlift_builder_new(source);
    for (int i = 0; i < POINTS; i++) {
        sprintf(name, "y%d", i);
        numlift_builder_input(builder, name, NUMLIFT_SCALAR);
        name[0] = 'd';
        numlift_builder_output(builder, name);
        y[i] = i;
    }
    numlift_program *program = build(builder);
    OK(numlift_program_eval(program, y, POINTS, y, POINTS));
    for (int i = 0; i < POINTS; i++) CHECK(y[i] == 3 * i - (POINTS - 1));
    numlift_program_free(program);
}

int main(void) {
    pure_functions();
    impure_functions();
    wrong_functions();
    jacobians();
    a_large_call_in_place();
    puts("all passed");
}
