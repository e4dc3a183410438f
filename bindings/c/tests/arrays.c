/* Arrays with shapes, strides and element types, and typed programs. */
#include "checks.h"

#define F64 NUMLIFT_ELEMENT_FLOAT64
#define SHAPE(...) sizeof((size_t[]){__VA_ARGS__}) / sizeof(size_t), (size_t[]){__VA_ARGS__}
#define STRIDES(...) (ptrdiff_t[]){__VA_ARGS__}

static void broadcasting(void) {
    static float x[40];
    static int16_t y[70];
    static double grid[40][70];
    static uint8_t by_columns[70][40];
    for (int i = 0; i < 40; i++) x[i] = i + 0.5f;
    for (int j = 0; j < 70; j++) y[j] = j - 3;
    numlift_batch *batch = batch_of(numlift_compile("p = k*x*y"));
    OK(numlift_batch_input_array(batch, "x", x, NUMLIFT_ELEMENT_FLOAT32, SHAPE(40, 1), NULL));
    OK(numlift_batch_input_array(batch, "y", y, NUMLIFT_ELEMENT_INT16, SHAPE(70), NULL));
    OK(numlift_batch_scalar(batch, "k", 3));

    size_t rank, shape[2];
    REFUSED(numlift_batch_output_shape(batch, "p", &rank, NULL, 0), "has 2 axes");
    CHECK(rank == 2);
    OK(numlift_batch_output_shape(batch, "p", &rank, shape, 2));
    OK(numlift_batch_output_array(batch, "p", grid, F64, rank, shape, NULL));
    OK(numlift_batch_run_arrays(batch));
    OK(numlift_batch_output_array(batch, "p", by_columns, NUMLIFT_ELEMENT_UINT8, rank, shape, STRIDES(1, 40)));
    OK(numlift_batch_run_arrays(batch));
    for (int i = 0; i < 40; i++) {
        for (int j = 0; j < 70; j++) {
            double p = 3 * (i + 0.5) * (j - 3);
            CHECK(grid[i][j] == p && by_columns[j][i] == (p < 0 ? 0 : p > 255 ? 255 : (int)p));
        }
    }
    OK(numlift_batch_input_array(batch, "x", x, NUMLIFT_ELEMENT_FLOAT32, SHAPE(40), NULL));
    REFUSED(numlift_batch_run_arrays(batch), "cannot be broadcast");
    numlift_batch_free(batch);
}

static void reductions_along_axes(void) {
    double a[2][3] = {{1, 2, 3}, {40, 60, 50}}, sums[3], places[3], total;
    numlift_builder *builder = numlift_builder_new("s = sum(a, axis=0); k = argmax(a, axis=-1); t = sum(a)");
    numlift_builder_output(builder, "s");
    numlift_builder_output(builder, "k");
    numlift_builder_output(builder, "t");
    numlift_batch *batch = batch_of(build(builder));
    numlift_batch_input_array(batch, "a", a, F64, SHAPE(2, 3), NULL);
    size_t rank, shape[2];
    OK(numlift_batch_output_shape(batch, "s", &rank, shape, 2));
    CHECK(rank == 1 && shape[0] == 3);
    numlift_batch_output_array(batch, "s", &sums[2], F64, SHAPE(3), STRIDES(-DOUBLE));
    numlift_batch_output_array(batch, "k", places, F64, SHAPE(3), NULL);
    numlift_batch_output_array(batch, "t", &total, F64, 0, NULL, NULL);
    REFUSED(numlift_batch_run_arrays(batch), "`k` has the shape");
    numlift_batch_output_array(batch, "k", places, F64, SHAPE(2), NULL);
    OK(numlift_batch_run_arrays(batch));
    CHECK(sums[2] == 41 && sums[1] == 62 && sums[0] == 53 && places[0] == 2 && places[1] == 1 && total == 156);
    numlift_batch_free(batch);
}

static void each_value_has_its_own_axes(void) {
    double m[2][3] = {{1, 2, 3}, {40, 60, 50}}, w[] = {1, 2, 5}, means[2];
    numlift_batch *batch = batch_of(numlift_compile("p = sum(m*w, axis=1, keepdims=True)/sum(w)"));
    numlift_batch_input_array(batch, "m", m, F64, SHAPE(2, 3), NULL);
    numlift_batch_input_array(batch, "w", w, F64, SHAPE(3), NULL);
    size_t rank, shape[2];
    OK(numlift_batch_output_shape(batch, "p", &rank, shape, 2));
    CHECK(rank == 2 && shape[0] == 2 && shape[1] == 1);
    numlift_batch_output_array(batch, "p", means, F64, rank, shape, NULL);
    OK(numlift_batch_run_arrays(batch));
    CHECK(means[0] == 20.0 / 8 && means[1] == 410.0 / 8);
    numlift_batch_input_array(batch, "w", w, F64, SHAPE(2, 3), STRIDES(0, DOUBLE));
    CHECK(numlift_batch_run_arrays(batch) == NUMLIFT_OK && means[0] == 20.0 / 16);
    numlift_batch_free(batch);
}

static void overlap_and_errors(void) {
    static double u[ROWS];
    for (int i = 0; i < ROWS; i++) u[i] = i;
    numlift_batch *batch = batch_of(numlift_compile("v = [7]; y = x + v[x < 0]"));
    numlift_batch_input_array(batch, "x", u, F64, SHAPE(ROWS - 1), NULL);
    numlift_batch_output_array(batch, "y", u + 1, F64, SHAPE(ROWS - 1), NULL);
    OK(numlift_batch_run_arrays(batch));
    for (int i = 1; i < ROWS; i++) CHECK(u[i] == i + 6);

    u[4 * 10 + 3] = -1;
    numlift_batch_input_array(batch, "x", u, F64, SHAPE(6, 10), NULL);
    numlift_batch_output_array(batch, "y", u + 100, F64, SHAPE(6, 10), NULL);
    CHECK(numlift_batch_run_arrays(batch) == NUMLIFT_ERROR_RUNTIME && numlift_error_row() == 43);
    numlift_batch_output_array(batch, "y", u + 100, F64, SHAPE(6, 10), STRIDES(0, DOUBLE));
    REFUSED(numlift_batch_run_arrays(batch), "in one place");
    numlift_batch_output_array(batch, "y", NULL, F64, SHAPE(6, 10), NULL);
    REFUSED(numlift_batch_run_arrays(batch), "`y` is a null pointer");
    numlift_batch_output_array(batch, "y", u, F64, SHAPE(6, 10), STRIDES(PTRDIFF_MAX, DOUBLE));
    REFUSED(numlift_batch_run_arrays(batch), "no memory can hold");
    numlift_batch_output(batch, "y", u, DOUBLE);
    REFUSED(numlift_batch_run_arrays(batch), "`y` is a column");
    REFUSED(numlift_batch_input_array(batch, "x", u, NUMLIFT_SCALAR, SHAPE(1), NULL), "no element 1");
    REFUSED(numlift_batch_input_array(batch, "x", u, F64, 2, NULL, NULL), "`shape`");
    REFUSED(numlift_batch_input_array(batch, "x", u, F64, SHAPE(SIZE_MAX, 2), NULL), "no memory can hold");
    numlift_batch_free(batch);
}

static const int64_t LARGE = ((int64_t)1 << 60) + 1;

static void an_integer_is_not_rounded(void) {
    double y;
    const char *const sources[] = {"y = t - 1", "y = t/2"};
    for (int k = 0; k < 2; k++) {
        numlift_batch *batch = batch_of(numlift_compile(sources[k]));
        numlift_batch_input_array(batch, "t", &LARGE, NUMLIFT_ELEMENT_INT64, SHAPE(1), NULL);
        numlift_batch_output(batch, "y", &y, DOUBLE);
        CHECK((numlift_batch_run(batch, 1) == NUMLIFT_OK) == k);
        numlift_batch_free(batch);
    }
    CHECK(y == 0x1p59);
}

static void a_float_is_compared_as_a_float(void) {
    const float fill = 1e20f;
    for (int is_declared = 0; is_declared < 2; is_declared++) {
        const double widened = fill;
        double y = 0;
        numlift_builder *builder = numlift_builder_new("y = x == 1e20");
        if (is_declared) OK(numlift_builder_stored_as(builder, "x", NUMLIFT_ELEMENT_FLOAT32));
        numlift_batch *batch = batch_of(build(builder));
        if (is_declared) numlift_batch_input(batch, "x", &widened, DOUBLE);
        else numlift_batch_input_array(batch, "x", &fill, NUMLIFT_ELEMENT_FLOAT32, SHAPE(1), NULL);
        numlift_batch_output(batch, "y", &y, DOUBLE);
        OK(numlift_batch_run(batch, 1));
        CHECK(y == 1);
        numlift_batch_free(batch);
    }
}

static numlift_program *typed(const char *source, const char *const names[], const numlift_type types[]) {
    numlift_builder *builder = numlift_builder_new(source);
    OK(numlift_builder_typed(builder, true));
    for (int k = 0; names[k]; k++) OK(numlift_builder_input(builder, names[k], types[k]));
    numlift_builder_output(builder, "p");
    numlift_builder_output(builder, "q");
    return build(builder);
}

static void typed_calls(void) {
    const char *const names[] = {"t", "x", "z", "b", NULL};
    const numlift_type types[] = {NUMLIFT_INT64, NUMLIFT_FLOAT32, NUMLIFT_COMPLEX64, NUMLIFT_BOOL};
    numlift_program *program = typed("p = t + b; q = z*(x/3)", names, types);
    CHECK(numlift_program_output_type(program, 0) == NUMLIFT_INT64);
    CHECK(numlift_program_output_type(program, 1) == NUMLIFT_COMPLEX64 && !numlift_program_function(program));

    int64_t t = LARGE;
    float x = 1, z[2] = {1, 2}, q[2];
    bool b = true;
    const void *arguments[] = {&t, &x, z, &b};
    void *results[] = {&t, q};
    OK(numlift_program_call(program, arguments, 4, results, 2));
    CHECK(t == LARGE + 1 && q[0] == 1.0f / 3 && q[1] == 2.0f / 3);
    REFUSED(numlift_program_call(program, arguments, 3, results, 2), "expected 4 arguments");
    results[1] = NULL;
    REFUSED(numlift_program_call(program, arguments, 4, results, 2), "`q` is a null pointer");
    CHECK(t == LARGE + 1);
    numlift_program_free(program);

    numlift_builder *builder = numlift_builder_new("x");
    numlift_builder_input(builder, "x", NUMLIFT_INT32);
    CHECK(!build(builder) && says("typed"));
}

static void typed_batches(void) {
    static int32_t k[ROWS];
    static int64_t p[ROWS];
    static bool q[ROWS];
    const int64_t steps[] = {1, 10, 100};
    const char *const names[] = {"k", "t", "steps", NULL};
    const numlift_type types[] = {NUMLIFT_INT32, NUMLIFT_INT64, NUMLIFT_INT64_TABLE};
    numlift_batch *batch = batch_of(typed("p = t + steps[k % 3]; q = bitand(k, 4) != 0", names, types));
    for (int i = 0; i < ROWS; i++) k[i] = i;
    OK(numlift_batch_input_array(batch, "k", k, NUMLIFT_ELEMENT_INT32, SHAPE(ROWS), NULL));
    OK(numlift_batch_value(batch, "t", &LARGE));
    OK(numlift_batch_typed_table(batch, "steps", steps, 3));
    OK(numlift_batch_output_array(batch, "p", p, NUMLIFT_ELEMENT_INT64, SHAPE(ROWS), NULL));
    OK(numlift_batch_output_array(batch, "q", q, NUMLIFT_ELEMENT_BOOL, SHAPE(ROWS), NULL));
    OK(numlift_batch_run_arrays(batch));
    for (int i = 0; i < ROWS; i++) CHECK(p[i] == LARGE + steps[i % 3] && q[i] == ((i & 4) != 0));
    OK(numlift_batch_input_array(batch, "k", p, NUMLIFT_ELEMENT_INT64, SHAPE(ROWS), NULL));
    REFUSED(numlift_batch_run_arrays(batch), "`k`");
    REFUSED(numlift_batch_value(batch, "steps", steps), "not a number");
    REFUSED(numlift_batch_typed_table(batch, "t", steps, 3), "not a table");
    numlift_batch_free(batch);
}

int main(void) {
    broadcasting();
    reductions_along_axes();
    each_value_has_its_own_axes();
    overlap_and_errors();
    an_integer_is_not_rounded();
    a_float_is_compared_as_a_float();
    typed_calls();
    typed_batches();
    puts("all passed");
}
