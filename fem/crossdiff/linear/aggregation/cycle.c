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

/* Gives each row the first colour that no earlier neighbour in its block has, or else the last. */
void colour(int64_t count, int64_t block, const int32_t *starts, const int32_t *columns, int32_t *colours) {
  EACH(i, count) {
    uint64_t taken = 0;
    for (int32_t k = starts[i]; k < starts[i + 1]; k++)
      if (columns[k] < i && columns[k] >= i - i % block) taken |= 1ull << colours[columns[k]];
    colours[i] = __builtin_ctzll(~taken | 1ull << 63);
  }
}

/* The rows are listed in the `order` of the sweep. `upper` has the ghosts' columns too. */
typedef struct {
  int64_t rows;
  const int32_t *order;
  const Rows *lower, *upper;
  const double (*diagonal)[2];
  const Block *coupling;
  Values (*inverses)[N], *b, *x, *residual;
} Level;

#define PASS(name, Type) void name(const Type *level, const double *in, double *out)

/* A node's values in short vectors. Left to itself, the compiler runs vectors along a row, which is too short. */
#define WIDE (N <= 2 ? 2 : 16 / sizeof(REAL))
#define PARTS ((N + WIDE - 1) / WIDE)
typedef REAL Part __attribute__((vector_size(WIDE * sizeof(REAL))));
typedef struct {
  Part parts[PARTS];
} Node;
#define AT(node, a) (node).parts[(a) / WIDE][(a) % WIDE]

INLINE Node load(const Values values) {
  Node node = {0};
  EACH(a, N) AT(node, a) = values[a];
  return node;
}

INLINE void store(Values values, Node node) { EACH(a, N) values[a] = AT(node, a); }

INLINE Node plus(Node sum, REAL factor, Node other) {
  EACH(p, PARTS) sum.parts[p] += factor * other.parts[p];
  return sum;
}

/* The matrix is given by its columns. */
INLINE Node plus_image(Node sum, const Values *matrix, Node x) {
  EACH(a, N) sum = plus(sum, AT(x, a), load(matrix[a]));
  return sum;
}

/* k -= K x and m -= M x, over these entries of row i. */
INLINE void subtract(const Rows *part, int64_t i, const Values *x, Node *k, Node *m) {
  const Entry *entry = (const Entry *)part->entries + part->starts[i];
  for (const Entry *end = (const Entry *)part->entries + part->starts[i + 1]; entry < end; entry++) {
    const Node other = load(x[entry->column]);
    *k = plus(*k, -entry->stiffness, other), *m = plus(*m, -entry->mass, other);
  }
}

#define UNPACK(level) \
  const Level l = *level; \
  const Rows lower = *l.lower, upper = *l.upper; \
  Values C[N]; \
  EACH(a, N) EACH(b, N) C[b][a] = (*l.coupling)[a][b]

INLINE void relax(const Level *l, int64_t i, const Values *C, Node k, Node m) {
  const int64_t row = l->order[i];
  const Node left = plus_image(plus(k, 1, load(l->b[row])), C, m);
  store(l->x[row], plus_image((Node){0}, l->inverses[i], left));
}

PASS(invert_diagonal, Level) {
  EACH(i, level->rows) {
    Block own, inverse;
    EACH(a, N) EACH(b, N) own[a][b] = (a == b) * level->diagonal[i][0] + level->diagonal[i][1] * (*level->coupling)[a][b];
    invert(own, inverse);
    EACH(a, N) EACH(b, N) level->inverses[i][b][a] = inverse[a][b];
  }
}

/* Gauss-Seidel from zero. Only the entries above the diagonal then leave a residual. */
PASS(smooth_forward, Level) {
  UNPACK(level);
  EACH(i, l.rows) {
    Node k = {0}, m = {0};
    subtract(&lower, i, l.x, &k, &m);
    relax(&l, i, C, k, m);
  }
}

PASS(find_residual, Level) {
  UNPACK(level);
  EACH(i, l.rows) {
    Node k = {0}, m = {0};
    subtract(&upper, i, l.x, &k, &m);
    store(l.residual[l.order[i]], plus_image(k, C, m));
  }
}

/* The processor does not foresee that the rows, each read forwards, follow each other backwards. */
INLINE void fetch_ahead(const Rows *part, int64_t i) {
  const char *row = (const char *)((const Entry *)part->entries + part->starts[i]);
  __builtin_prefetch(row - 2048), __builtin_prefetch(row - 2048 + 64);
}

PASS(smooth_backward, Level) {
  UNPACK(level);
  for (int64_t i = l.rows; i--;) {
    Node k = {0}, m = {0};
    fetch_ahead(&lower, i), fetch_ahead(&upper, i);
    subtract(&lower, i, l.x, &k, &m);
    subtract(&upper, i, l.x, &k, &m);
    relax(&l, i, C, k, m);
  }
}

typedef struct {
  int64_t count, adds;
  const int32_t *order;
  const Rows *rows;
  const Values *from;
  Values *to;
} Transfer;

PASS(transfer, Transfer) {
  const Transfer t = *level;
  const int32_t *starts = t.rows->starts;
  const Weight *entries = t.rows->entries;
  EACH(i, t.count) {
    Node sum = t.adds ? load(t.to[t.order[i]]) : (Node){0};
    for (int32_t k = starts[i]; k < starts[i + 1]; k++)
      sum = plus(sum, entries[k].weight, load(t.from[entries[k].column]));
    store(t.to[t.order[i]], sum);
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
