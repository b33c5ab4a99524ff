/* The steps of a V-cycle for K x + M C x = b, where C couples N species at each node. */

#include <string.h>

typedef REAL Values[N];

typedef struct {
  int32_t column;
  REAL stiffness, mass;
} Entry;

typedef struct {
  int32_t column;
  REAL weight;
} Weight;

typedef struct {
  const int32_t *starts;
  const void *entries;
} Rows;

/* `upper` has the ghosts' columns too. */
typedef struct {
  int64_t rows;
  const Rows *lower, *upper;
  const double (*diagonal)[2];
  const Block *coupling;
  Values (*inverses)[N], *b, *x, *residual;
} Level;

#define PASS(name, Type) void name(const Type *level, const double *in, double *out)

/* k -= K x and m -= M x, over these entries of row i. */
INLINE void subtract(const Rows *part, int64_t i, const Values *x, Values k, Values m) {
  const Entry *entry = (const Entry *)part->entries + part->starts[i];
  for (const Entry *end = (const Entry *)part->entries + part->starts[i + 1]; entry < end; entry++)
    EACH(a, N) k[a] -= entry->stiffness * x[entry->column][a], m[a] -= entry->mass * x[entry->column][a];
}

INLINE void add_coupled(const Values *matrix, const Values v, Values sum) {
  EACH(a, N) EACH(b, N) sum[a] += matrix[a][b] * v[b];
}

#define LOAD(level) \
  const Level l = *level; \
  const Rows lower = *l.lower, upper = *l.upper; \
  Values C[N]; \
  EACH(a, N) EACH(b, N) C[a][b] = (*l.coupling)[a][b]

INLINE void relax(const Level *l, int64_t i, const Values *C, Values k, const Values m) {
  Values x = {0};
  EACH(a, N) k[a] += l->b[i][a];
  add_coupled(C, m, k);
  add_coupled(l->inverses[i], k, x);
  EACH(a, N) l->x[i][a] = x[a];
}

PASS(invert_diagonal, Level) {
  EACH(i, level->rows) {
    Block own, inverse;
    EACH(a, N) EACH(b, N) own[a][b] = (a == b) * level->diagonal[i][0] + level->diagonal[i][1] * (*level->coupling)[a][b];
    invert(own, inverse);
    EACH(a, N) EACH(b, N) level->inverses[i][a][b] = inverse[a][b];
  }
}

/* Gauss-Seidel from zero. Only the entries above the diagonal then leave a residual. */
PASS(smooth_forward, Level) {
  LOAD(level);
  EACH(i, l.rows) {
    Values k = {0}, m = {0};
    subtract(&lower, i, l.x, k, m);
    relax(&l, i, C, k, m);
  }
}

PASS(find_residual, Level) {
  LOAD(level);
  EACH(i, l.rows) {
    Values k = {0}, m = {0};
    subtract(&upper, i, l.x, k, m);
    add_coupled(C, m, k);
    EACH(a, N) l.residual[i][a] = k[a];
  }
}

PASS(smooth_backward, Level) {
  LOAD(level);
  for (int64_t i = l.rows; i--;) {
    Values k = {0}, m = {0};
    subtract(&lower, i, l.x, k, m);
    subtract(&upper, i, l.x, k, m);
    relax(&l, i, C, k, m);
  }
}

typedef struct {
  int64_t count, adds;
  const Rows *rows;
  const Values *from;
  Values *to;
} Transfer;

PASS(transfer, Transfer) {
  const Transfer t = *level;
  const int32_t *starts = t.rows->starts;
  const Weight *entries = t.rows->entries;
  EACH(i, t.count) {
    Values sum = {0};
    for (int32_t k = starts[i]; k < starts[i + 1]; k++)
      EACH(a, N) sum[a] += entries[k].weight * t.from[entries[k].column][a];
    EACH(a, N) t.to[i][a] = t.adds ? t.to[i][a] + sum[a] : sum[a];
  }
}

/* On the coarsest level K V = M V Λ, and each rank has all of `b`. `vectors` is V by node. */
typedef struct {
  int64_t nodes, rows;
  const double *spectrum, *vectors;
  const Block *coupling;
  Block *inverses;
  double *modes;
  const Values *b;
  Values *x;
} Coarsest;

PASS(invert_modes, Coarsest) {
  EACH(mode, level->nodes) {
    Block own;
    EACH(a, N) EACH(b, N) own[a][b] = (a == b) * level->spectrum[mode] + (*level->coupling)[a][b];
    invert(own, level->inverses[mode]);
  }
}

PASS(solve_coarsest, Coarsest) {
  const int64_t n = level->nodes;
  double *restrict modes = level->modes;
  memset(modes, 0, N * n * sizeof(double));
  EACH(i, n) EACH(a, N) EACH(mode, n) modes[a * n + mode] += level->vectors[i * n + mode] * level->b[i][a];
  EACH(mode, n) {
    double load[N], solved[N] = {0};
    EACH(a, N) load[a] = modes[a * n + mode];
    add_image(solved, 1, level->inverses[mode], load);
    EACH(a, N) modes[a * n + mode] = solved[a];
  }
  EACH(i, level->rows) {
    double sum[N] = {0};
    EACH(mode, n) EACH(a, N) sum[a] += level->vectors[i * n + mode] * modes[a * n + mode];
    EACH(a, N) level->x[i][a] = sum[a];
  }
}

/* These species among all, in a buffer with one a row. `earlier` is what those that have been solved
 * for add to their equations, through the lumped mass. */
typedef struct {
  int64_t rows, stride, width, held_count;
  const int64_t *species, *held;
  const double *earlier, *lumped;
  REAL *buffer;
  Values *b, *x;
} Group;

PASS(take_load, Group) {
  const Group g = *level;
  EACH(i, g.rows) EACH(a, N) g.b[i][a] = g.buffer[g.species[a] * g.stride + i];
  EACH(a, N) EACH(other, g.width) {
    const double factor = g.earlier[a * g.width + other];
    if (factor) EACH(i, g.rows) g.b[i][a] -= factor * g.lumped[i] * g.buffer[other * g.stride + i];
  }
  EACH(k, g.held_count) EACH(a, N) g.b[g.held[k]][a] = 0;
}

PASS(give_solution, Group) {
  const Group g = *level;
  EACH(i, g.rows) EACH(a, N) g.buffer[g.species[a] * g.stride + i] = g.x[i][a];
}
