/* x' = A x + B u as an FMU for co-simulation with FMI 2.0. Macros give it the habits of real ones.
   It aborts on any call that the standard forbids. */
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { OK, WARNING, DISCARD, ERROR, FATAL };
enum { NEW, RUNNING, ENDED, CORRUPT };
typedef void Logger(void *, const char *, int, const char *, const char *, ...);
typedef struct { Logger *log; } Callbacks;
typedef struct {
    double v[N + 1]; /* the states, then the input */
    double clock, due, step;
    int mode;
    const Callbacks *callbacks;
} Plant;

static const double A[N][N] = MATRIX_A, B[N] = MATRIX_B;

static void slope(const Plant *p, const double *x, double *d) {
    for (int i = 0; i < N; i++) {
        d[i] = B[i] * p->v[N];
        for (int j = 0; j < N; j++) d[i] += A[i][j] * x[j];
    }
}

static void euler(Plant *p, double h) {
    double d[N];
    slope(p, p->v, d);
    for (int i = 0; i < N; i++) p->v[i] += h * d[i];
    p->clock += h;
}

static void accurately(Plant *p, double h) {
    double d[N], middle[N];
    for (int k = 0; k < 200; k++) {
        slope(p, p->v, d);
        for (int i = 0; i < N; i++) middle[i] = p->v[i] + h / 400 * d[i];
        slope(p, middle, d);
        for (int i = 0; i < N; i++) p->v[i] += h / 200 * d[i];
    }
}

static int fail(Plant *p, int status, double t) {
    p->callbacks->log(0, "plant", status, "", "The solver gave up at %g s.", t);
    p->mode = status == FATAL ? CORRUPT : ENDED;
    return status;
}

void *fmi2Instantiate(const char *name, int type, const char *guid, const char *resources,
                      const Callbacks *callbacks) {
    static Plant global;
    Plant *p = IS_GLOBAL ? &global : calloc(1, sizeof *p);
    p->callbacks = callbacks, p->mode = NEW, p->step = 0;
    ON_INSTANTIATE;
    return p;
}

void fmi2FreeInstance(Plant *p) {
    if (p->mode == CORRUPT) abort();
    if (!IS_GLOBAL) free(p);
}

int fmi2SetupExperiment(Plant *p, int has_tolerance, double tolerance, double start) {
    p->due = start;
    if (!IS_GLOBAL) p->clock = start;
    return OK;
}

int fmi2ExitInitializationMode(Plant *p) { p->mode = RUNNING; return OK; }
int fmi2Terminate(Plant *p) { if (p->mode != RUNNING) abort(); p->mode = ENDED; return OK; }
int fmi2Reset(Plant *p) { abort(); }

int fmi2GetReal(Plant *p, unsigned *references, size_t n, double *values) {
    while (n--) values[n] = p->v[references[n]];
    return OK;
}

int fmi2SetReal(Plant *p, unsigned *references, size_t n, double *values) {
    if (p->mode > RUNNING) abort();
    while (n--) {
        if (references[n] < N && p->mode == RUNNING) { ON_SET_STATE; }
        p->v[references[n]] = values[n];
    }
    return OK;
}

int fmi2DoStep(Plant *p, double t, double h) {
    if (p->mode != RUNNING || h <= 0 || fabs(t - p->due) > 1e-9 * (1 + t)) abort();
    if (!ANY_STEP && p->step && h != p->step) abort();
    p->due = t + h, p->step = h;
    ON_STEP;
    SOLVER;
    return OK;
}
