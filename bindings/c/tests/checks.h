/* What the test programs share. */
#include <numlift.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(condition) check(condition, #condition, __FILE__, __LINE__)
#define OK(call) CHECK((call) == NUMLIFT_OK)
#define REFUSED(call, words) CHECK((call) == NUMLIFT_ERROR_ARGUMENT && says(words))

enum { ROWS = 5003, DOUBLE = sizeof(double) };

static inline void check(bool holds, const char *condition, const char *file, int line) {
    if (!holds) {
        fprintf(stderr, "%s:%d: %s\nthe last error: %s\n", file, line, condition, numlift_error_message());
        exit(EXIT_FAILURE);
    }
}

static inline bool says(const char *words) { return strstr(numlift_error_message(), words); }

static inline numlift_program *build(numlift_builder *builder) {
    numlift_program *program = numlift_builder_build(builder);
    numlift_builder_free(builder);
    return program;
}

/* A batch outlives its program. */
static inline numlift_batch *batch_of(numlift_program *program) {
    CHECK(program);
    numlift_batch *batch = numlift_batch_new(program);
    numlift_program_free(program);
    CHECK(batch);
    return batch;
}
