/* Steps an array of particles on springs in place, and checks that their energy is conserved.
 *
 *     cc springs.c $(pkg-config --cflags --libs numlift) -lm
 */
#include <math.h>
#include <numlift.h>
#include <stdio.h>
#include <stdlib.h>

enum { COUNT = 1000, STEPS = 1000 };

struct particle {
    double x, v;
    int label;
};

static void require(bool has_worked) {
    if (!has_worked) {
        fprintf(stderr, "%s\n", numlift_error_message());
        exit(EXIT_FAILURE);
    }
}

/* Single calls, through a plain function pointer. */
static double total_energy(const struct particle *particles) {
    numlift_program *program = numlift_compile("(4*x^2 + v^2)/2");
    require(program);
    double (*energy)(double, double) = (double (*)(double, double))numlift_program_function(program);
    require(energy);
    double total = 0;
    for (int i = 0; i < COUNT; i++) total += energy(particles[i].x, particles[i].v);
    numlift_program_free(program);
    return total;
}

/* Batches over the fields of an array of structs. */
static void advance(struct particle *particles) {
    numlift_builder *builder = numlift_builder_new("x += v*dt/2; v -= 4*x*dt; x += v*dt/2");
    numlift_builder_parameter(builder, "dt", NUMLIFT_SCALAR);
    numlift_builder_output(builder, "x");
    numlift_builder_output(builder, "v");
    numlift_program *program = numlift_builder_build(builder);
    numlift_builder_free(builder);
    require(program);

    numlift_batch *batch = numlift_batch_new(program);
    numlift_batch_input(batch, "x", &particles->x, sizeof *particles);
    numlift_batch_input(batch, "v", &particles->v, sizeof *particles);
    numlift_batch_output(batch, "x", &particles->x, sizeof *particles);
    numlift_batch_output(batch, "v", &particles->v, sizeof *particles);
    numlift_batch_scalar(batch, "dt", 1.0 / STEPS);
    for (int step = 0; step < STEPS; step++) require(numlift_batch_run(batch, COUNT) == NUMLIFT_OK);
    numlift_batch_free(batch);
    numlift_program_free(program);
}

int main(void) {
    static struct particle particles[COUNT];
    for (int i = 0; i < COUNT; i++) particles[i] = (struct particle){(i + 1.0) / COUNT, 0, i};

    double before = total_energy(particles);
    advance(particles);
    double after = total_energy(particles), x = particles[COUNT - 1].x;

    printf("energy %.3f before and %.3f after; x is %.6f, and should be %.6f\n", before, after, x, cos(2));
    return fabs(after / before - 1) < 1e-5 && fabs(x - cos(2)) < 1e-6 ? EXIT_SUCCESS : EXIT_FAILURE;
}
