/* One large lookup, shared among threads that live no longer than it, so that a fork is safe. */
#include <pthread.h>
#include <stdatomic.h>

#include "cogtables/kernel.h"

enum { HITS_PER_PIECE = 4096, HITS_PER_THREAD = 32768, MAX_THREADS = 256 };

typedef struct {
    const cog_table *table;
    cog_isa isa;
    cog_estimator estimator;
    cog_quantity quantity;
    size_t n;
    const cog_column *columns;
    double *out;
    size_t row;
    atomic_size_t next, missed;
} job;

static size_t run_piece(const job *j, size_t start, size_t count) {
    cog_column c[7];
    for (int i = 0; i < 7; i++) {
        c[i] = j->columns[i];
        c[i].values += (ptrdiff_t)start * c[i].stride;
    }
    cog_hits hits = {c[0], c[1], c[2], c[3], c[4], c[5], c[6]};
    return cog_run(j->table, j->isa, j->estimator, j->quantity, count, &hits, j->out + start,
                   j->row);
}

/* A thread takes the next piece when it is free, so a slow core holds up no other. */
static void *take_pieces(void *shared) {
    job *j = shared;
    for (size_t start; (start = atomic_fetch_add(&j->next, HITS_PER_PIECE)) < j->n;) {
        size_t left = j->n - start;
        j->missed += run_piece(j, start, left < HITS_PER_PIECE ? left : HITS_PER_PIECE);
    }
    return NULL;
}

/* Returns how many results are NaN. If a thread cannot start, the others do its share. */
static size_t run_job(job *j, size_t threads) {
    if (threads > j->n / HITS_PER_THREAD) threads = j->n / HITS_PER_THREAD;
    if (threads < 2) return run_piece(j, 0, j->n);
    pthread_t helpers[MAX_THREADS];
    size_t started = 0;
    while (started + 1 < threads && started + 1 < MAX_THREADS &&
           pthread_create(&helpers[started], NULL, take_pieces, j) == 0)
        started++;
    take_pieces(j);
    while (started) pthread_join(helpers[--started], NULL);
    return j->missed;
}
