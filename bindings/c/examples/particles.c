/* Particles that circle in a magnetic field, which is read from a grid. Each step also counts them in its cells.
 *
 *     cc particles.c $(pkg-config --cflags --libs numlift) -lm
 */
#include <math.h>
#include <numlift.h>
#include <stdio.h>
#include <stdlib.h>

enum { COUNT = 1000, STEPS = 200, CELLS = 8 };

struct particle {
    double x[3], v[3];
};

static const char *STEP = "turn = dt/2*field[x[0], x[1]]\n"
                          "v += 2/(1 + dot(turn, turn))*cross(v + cross(v, turn), turn)\n"
                          "x += dt*v\n"
                          "visits[x[0], x[1]]++";

int main(void) {
    static struct particle particles[COUNT];
    static double field[CELLS][CELLS][3];
    static int64_t visits[CELLS][CELLS];
    const size_t grid[] = {CELLS, CELLS, 3};
    const ptrdiff_t vector[] = {3};
    for (int i = 0; i < CELLS; i++)
        for (int j = 0; j < CELLS; j++) field[i][j][2] = 1;
    for (int i = 0; i < COUNT; i++) particles[i] = (struct particle){{4, 4, 0}, {cos(i), sin(i), 0}};

    numlift_builder *builder = numlift_builder_new(STEP);
    numlift_builder_row_shape(builder, "x", 1, vector);
    numlift_builder_row_shape(builder, "v", 1, vector);
    numlift_builder_data_shape(builder, "field", 3, grid);
    numlift_builder_parameter(builder, "dt", NUMLIFT_SCALAR);
    numlift_builder_output(builder, "x");
    numlift_builder_output(builder, "v");
    numlift_program *program = numlift_builder_build(builder);
    numlift_builder_free(builder);
    if (!program) return fprintf(stderr, "%s\n", numlift_error_message()), EXIT_FAILURE;

    numlift_batch *batch = numlift_batch_new(program);
    numlift_batch_input(batch, "x", particles->x, sizeof *particles);
    numlift_batch_input(batch, "v", particles->v, sizeof *particles);
    numlift_batch_output(batch, "x", particles->x, sizeof *particles);
    numlift_batch_output(batch, "v", particles->v, sizeof *particles);
    numlift_batch_input_array(batch, "field", field, NUMLIFT_ELEMENT_FLOAT64, 3, grid, NULL);
    numlift_batch_accumulator(batch, "visits", visits, NUMLIFT_ELEMENT_INT64, 2, grid, NULL);
    /* With this step, each particle goes round exactly once. */
    numlift_batch_scalar(batch, "dt", 2 * tan(acos(-1) / STEPS));
    for (int step = 0; step < STEPS; step++)
        if (numlift_batch_run(batch, COUNT)) return fprintf(stderr, "%s\n", numlift_error_message()), EXIT_FAILURE;
    numlift_batch_free(batch);
    numlift_program_free(program);

    double miss = 0;
    long total = 0;
    for (int i = 0; i < COUNT; i++) miss += hypot(particles[i].x[0] - 4, particles[i].x[1] - 4);
    for (int i = 0; i < CELLS; i++)
        for (int j = 0; j < CELLS; j++) total += visits[i][j];
    printf("%ld visits, and the particles end %.1e from their start\n", total, miss / COUNT);
    return total == COUNT * STEPS && miss / COUNT < 1e-12 ? EXIT_SUCCESS : EXIT_FAILURE;
}
