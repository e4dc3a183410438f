/* Row arrays, tables of several axes, accumulators and gradients, against plain C. */
#include <math.h>

#include "checks.h"

static const ptrdiff_t VECTOR[] = {3}, MATRIX[] = {3, 3}, LINE[] = {-1};
static double m[ROWS][3][3], u[ROWS][3], out[ROWS][3], weight[ROWS], place[ROWS];

/* Small whole numbers, so that sums of their products are exact in any order. */
static void fill(void) {
    for (int n = 0; n < ROWS; n++) {
        for (int i = 0; i < 9; i++) m[n][i / 3][i % 3] = (n * 7 + i * i) % 11 - 5;
        for (int i = 0; i < 3; i++) u[n][i] = (n * 3 + i * 5) % 13 - 6;
        weight[n] = sin(n), place[n] = n * n % 20;
    }
}

static numlift_builder *with_shapes(const char *source) {
    numlift_builder *builder = numlift_builder_new(source);
    OK(numlift_builder_input(builder, "m", NUMLIFT_SCALAR));
    OK(numlift_builder_input(builder, "u", NUMLIFT_SCALAR));
    OK(numlift_builder_row_shape(builder, "m", 2, MATRIX));
    OK(numlift_builder_row_shape(builder, "u", 1, VECTOR));
    return builder;
}

static double product(double a[3][3], const double *v, int i) {
    return a[i][0] * v[0] + a[i][1] * v[1] + a[i][2] * v[2];
}

static void a_program_tells_its_roles_and_shapes(void) {
    numlift_builder *builder = with_shapes("g[k] += t[k, 0]*a; y = line*u[0]; w = m @ u");
    numlift_builder_input(builder, "line", NUMLIFT_SCALAR);
    numlift_builder_row_shape(builder, "line", 1, LINE);
    numlift_builder_input(builder, "t", NUMLIFT_TABLE);
    numlift_builder_input(builder, "g", NUMLIFT_TABLE);
    numlift_builder_parameter(builder, "a", NUMLIFT_SCALAR);
    numlift_builder_output(builder, "w");
    numlift_builder_output(builder, "y");
    numlift_program *program = build(builder);
    const numlift_role roles[] = {NUMLIFT_ROLE_ROW_ARRAY, NUMLIFT_ROLE_ROW_ARRAY,   NUMLIFT_ROLE_ROW_ARRAY,
                                  NUMLIFT_ROLE_TABLE,     NUMLIFT_ROLE_ACCUMULATOR, NUMLIFT_ROLE_PARAMETER,
                                  NUMLIFT_ROLE_COLUMN};
    const size_t ranks[] = {2, 1, 1, 2, 1, 0, 0};
    for (size_t i = 0; i < 7; i++)
        CHECK(numlift_program_input_role(program, i) == roles[i] && numlift_program_input_rank(program, i) == ranks[i]);
    CHECK(numlift_program_input_length(program, 0, 1) == 3 && numlift_program_input_length(program, 2, 0) == -1);
    CHECK(numlift_program_output_type(program, 0) == NUMLIFT_TABLE && numlift_program_output_rank(program, 0) == 1);
    CHECK(numlift_program_output_length(program, 0, 0) == 3 && numlift_program_output_length(program, 1, 0) == -1);
    CHECK(!numlift_program_output_length(program, 0, 1) && says("no axis 1"));
    numlift_program_free(program);

    builder = numlift_builder_new("u");
    REFUSED(numlift_builder_row_shape(builder, "u", 1, (const ptrdiff_t[]){-2}), "-2");
    CHECK(!build(builder));
}

static void rows_of_structs_and_of_any_layout(void) {
    numlift_batch *batch = batch_of(build(with_shapes("m @ u")));
    OK(numlift_batch_input(batch, "m", m[0][0], sizeof m[0]));
    OK(numlift_batch_input(batch, "u", u[0], sizeof u[0]));
    OK(numlift_batch_output(batch, "result", out[0], sizeof out[0]));
    OK(numlift_batch_run(batch, ROWS));
    for (int n = 0; n < 3 * ROWS; n++) CHECK(out[n / 3][n % 3] == product(m[n / 3], u[n / 3], n % 3));

    /* One matrix for all rows, in Fortran's order, and a float for each element with the rows running fastest. */
    static float apart[3][ROWS];
    double transposed[3][3];
    for (int i = 0; i < 9; i++) transposed[i % 3][i / 3] = m[1][i / 3][i % 3];
    size_t shape[] = {ROWS, 3, 3}, rank, found[2];
    OK(numlift_batch_input_array(batch, "m", transposed, NUMLIFT_ELEMENT_FLOAT64, 2, shape + 1, (ptrdiff_t[]){8, 24}));
    OK(numlift_batch_input_array(batch, "u", u, NUMLIFT_ELEMENT_FLOAT64, 2, shape, NULL));
    OK(numlift_batch_output_shape(batch, "result", &rank, found, 2));
    CHECK(rank == 2 && found[0] == ROWS && found[1] == 3);
    OK(numlift_batch_output_array(batch, "result", apart, NUMLIFT_ELEMENT_FLOAT32, 2, found, (ptrdiff_t[]){4, 4 * ROWS}));
    OK(numlift_batch_run_arrays(batch));
    for (int n = 0; n < 3 * ROWS; n++) CHECK(apart[n % 3][n / 3] == product(m[1], u[n / 3], n % 3));

    apart[0][0] = 99;
    OK(numlift_batch_input_array(batch, "u", u, NUMLIFT_ELEMENT_FLOAT64, 2, (size_t[]){ROWS, 2}, NULL));
    REFUSED(numlift_batch_run_arrays(batch), "`u`");
    CHECK(says("2)") && says("3") && apart[0][0] == 99);
    REFUSED(numlift_batch_output(batch, "result", out[0], DOUBLE), "takes 24");
    numlift_batch_free(batch);
}

static void a_shared_array_and_a_reduction_of_rows(void) {
    numlift_builder *builder = numlift_builder_new("sum(m @ u, rows=all)");
    numlift_builder_parameter(builder, "m", NUMLIFT_SCALAR);
    numlift_builder_row_shape(builder, "m", 2, MATRIX);
    numlift_builder_row_shape(builder, "u", 1, VECTOR);
    numlift_batch *batch = batch_of(build(builder));
    double total[4] = {0, 0, 0, 99}, wanted[4] = {0, 0, 0, 99};
    numlift_batch_input(batch, "m", m[2][0], 0);
    numlift_batch_input(batch, "u", u[0], sizeof u[0]);
    numlift_batch_output(batch, "result", total, 3 * DOUBLE);
    OK(numlift_batch_run(batch, ROWS));
    for (int n = 0; n < 3 * ROWS; n++) wanted[n % 3] += product(m[2], u[n / 3], n % 3);
    CHECK(!memcmp(total, wanted, sizeof total));
    numlift_batch_free(batch);
}

static void lines_of_any_length_in_place(void) {
    numlift_builder *builder = numlift_builder_new("for k in range(1, len(x)); x[k] += x[k - 1]; end; x");
    numlift_builder_row_shape(builder, "x", 1, LINE);
    numlift_builder_output(builder, "x");
    numlift_batch *batch = batch_of(build(builder));
    static double x[ROWS];
    for (size_t length = 5; length < ROWS; length *= 10) {
        size_t shape[] = {ROWS / length, length};
        for (int n = 0; n < ROWS; n++) x[n] = 1;
        numlift_batch_input_array(batch, "x", x, NUMLIFT_ELEMENT_FLOAT64, 2, shape, NULL);
        numlift_batch_output_array(batch, "x", x, NUMLIFT_ELEMENT_FLOAT64, 2, shape, NULL);
        OK(numlift_batch_run_arrays(batch));
        for (size_t n = 0; n < ROWS; n++) CHECK(x[n] == (n < shape[0] * length ? n % length + 1 : 1));
    }
    REFUSED(numlift_batch_input(batch, "x", x, 5 * DOUBLE), "as an array");
    numlift_batch_free(batch);
}

static void a_table_is_read_where_it_lies(void) {
    numlift_batch *batch = batch_of(numlift_compile("t[k, 2] + 1000*len(t, 1)"));
    int16_t t[4][20];
    static double result[ROWS];
    /* Its transpose. */
    numlift_batch_input_array(batch, "t", t, NUMLIFT_ELEMENT_INT16, 2, (size_t[]){20, 4}, (ptrdiff_t[]){2, 40});
    numlift_batch_input(batch, "k", place, DOUBLE);
    numlift_batch_output(batch, "result", result, DOUBLE);
    for (int round = 0; round < 2; round++) {
        for (int i = 0; i < 80; i++) t[i / 20][i % 20] = (int16_t)(i - round);
        OK(numlift_batch_run(batch, ROWS));
        for (int n = 0; n < ROWS; n++) CHECK(result[n] == 4040 + place[n] - round);
    }
    numlift_batch_input_array(batch, "t", t, NUMLIFT_ELEMENT_INT16, 2, (size_t[]){16, 4}, NULL);
    CHECK(numlift_batch_run(batch, ROWS) == NUMLIFT_ERROR_RUNTIME && says("`t`") && numlift_error_row() == 4);
    REFUSED(numlift_batch_input(batch, "t", place, DOUBLE), "no column");
    numlift_batch_free(batch);
}

static void additions_are_made_in_the_order_of_the_rows(void) {
    double wanted[20][3] = {{0}};
    for (int n = 0; n < 6 * ROWS; n++) wanted[(int)place[n / 3 % ROWS]][n % 3] += weight[n / 3 % ROWS] * u[n / 3 % ROWS][n % 3];
    for (size_t threads = 1; threads <= 2; threads++) {
        numlift_builder *builder = numlift_builder_new("grid[k] += w*u; counts[k]++");
        numlift_builder_row_shape(builder, "u", 1, VECTOR);
        numlift_builder_data_shape(builder, "grid", 2, (size_t[]){20, 3});
        numlift_builder_threads(builder, threads);
        numlift_batch *batch = batch_of(build(builder));
        double grid[20][3] = {{0}};
        int32_t counts[20] = {0};
        numlift_batch_input(batch, "k", place, DOUBLE);
        numlift_batch_input(batch, "w", weight, DOUBLE);
        numlift_batch_input(batch, "u", u[0], sizeof u[0]);
        OK(numlift_batch_accumulator(batch, "grid", grid, NUMLIFT_ELEMENT_FLOAT64, 2, (size_t[]){20, 3}, NULL));
        OK(numlift_batch_accumulator(batch, "counts", counts, NUMLIFT_ELEMENT_INT32, 1, (size_t[]){20}, NULL));
        OK(numlift_batch_run(batch, ROWS));
        OK(numlift_batch_run(batch, ROWS));
        CHECK(!memcmp(grid, wanted, sizeof grid));
        for (int n = 0; n < ROWS; n++) counts[(int)place[n]] -= 2;
        for (int k = 0; k < 20; k++) CHECK(!counts[k]);

        numlift_batch_accumulator(batch, "grid", weight, NUMLIFT_ELEMENT_FLOAT64, 2, (size_t[]){20, 3}, NULL);
        REFUSED(numlift_batch_run(batch, ROWS), "overlap");
        numlift_batch_input_array(batch, "grid", grid, NUMLIFT_ELEMENT_FLOAT64, 2, (size_t[]){20, 3}, NULL);
        REFUSED(numlift_batch_run(batch, ROWS), "`grid`");
        numlift_batch_free(batch);
    }
}

static void single_calls_take_the_elements_in_order(void) {
    numlift_program *program = build(with_shapes("m @ u"));
    double arguments[12], results[3];
    memcpy(arguments, m[5], sizeof m[5]);
    memcpy(arguments + 9, u[5], sizeof u[5]);
    OK(numlift_program_eval(program, arguments, 12, results, 3));
    for (int i = 0; i < 3; i++) CHECK(results[i] == product(m[5], u[5], i));
    numlift_program_free(program);

    numlift_builder *builder = numlift_builder_new("cumsum(n)*k");
    numlift_builder_typed(builder, true);
    numlift_builder_input(builder, "n", NUMLIFT_INT64);
    numlift_builder_input(builder, "k", NUMLIFT_INT32);
    numlift_builder_row_shape(builder, "n", 1, VECTOR);
    program = build(builder);
    int64_t n[] = {INT64_C(1) << 60, 1, 2};
    int32_t k = 2;
    const void *taken[] = {n, n + 1, n + 2, &k};
    void *given[] = {n, n + 1, n + 2};
    REFUSED(numlift_program_call(program, taken, 4, given, 1), "expected 3 results");
    OK(numlift_program_call(program, taken, 4, given, 3));
    CHECK(n[0] == INT64_C(1) << 61 && n[1] == n[0] + 2 && n[2] == n[0] + 6);
    numlift_program_free(program);
}

static void the_gradient_of_a_loss_by_a_table(void) {
    numlift_builder *builder = numlift_builder_new("loss = sum((t[k] - a*w)^2)");
    numlift_builder_parameter(builder, "a", NUMLIFT_SCALAR);
    OK(numlift_builder_gradient(builder, "t"));
    OK(numlift_builder_gradient(builder, "a"));
    numlift_batch *batch = batch_of(build(builder));
    double t[20], slopes[21], wanted[21] = {0};
    for (int k = 0; k < 20; k++) t[k] = k, slopes[k] = 99;
    numlift_batch_input_array(batch, "t", t, NUMLIFT_ELEMENT_FLOAT64, 1, (size_t[]){20}, NULL);
    numlift_batch_input_array(batch, "k", place, NUMLIFT_ELEMENT_FLOAT64, 1, (size_t[]){ROWS}, NULL);
    numlift_batch_input_array(batch, "w", weight, NUMLIFT_ELEMENT_FLOAT64, 1, (size_t[]){ROWS}, NULL);
    numlift_batch_scalar(batch, "a", 3);
    numlift_batch_output_array(batch, "dloss/dt", slopes, NUMLIFT_ELEMENT_FLOAT64, 1, (size_t[]){20}, NULL);
    numlift_batch_output_array(batch, "dloss/da", slopes + 20, NUMLIFT_ELEMENT_FLOAT64, 0, NULL, NULL);
    OK(numlift_batch_run_arrays(batch));
    for (int n = 0; n < ROWS; n++) {
        double miss = place[n] - 3 * weight[n];
        wanted[(int)place[n]] += 2 * miss, wanted[20] -= 2 * miss * weight[n];
    }
    for (int k = 0; k < 21; k++) CHECK(fabs(slopes[k] - wanted[k]) < 1e-8);
    numlift_batch_free(batch);
}

int main(void) {
    fill();
    a_program_tells_its_roles_and_shapes();
    rows_of_structs_and_of_any_layout();
    a_shared_array_and_a_reduction_of_rows();
    lines_of_any_length_in_place();
    a_table_is_read_where_it_lies();
    additions_are_made_in_the_order_of_the_rows();
    single_calls_take_the_elements_in_order();
    the_gradient_of_a_loss_by_a_table();
    return 0;
}
