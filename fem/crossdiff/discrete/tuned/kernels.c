/* The passes of the tuned path. N, EVOLVING, MOVING, LUMPED, values() and slopes() are generated for each model.
 *
 * A node has PLACES numbers: x, y, z, and the fields that stand in for narrow data.
 * A "pair" is what K multiplies at a node, then what M multiplies. A lumped M needs nothing from the
 * neighbours: its term goes straight to the result, and a pair is only its first half.
 * Only the first MOVING fields have a P.
 * A "block" is 2N² numbers a node: ∂P/∂u, then shift·m - ∂f/∂u. The first EVOLVING fields have m = 1.
 */

typedef struct {
  int64_t rows;
  const int64_t *starts;
  const int32_t *columns;
  const double *stiffness, *mass, *points, *parameters;
  double *pairs, *blocks;
  const double *time, *const *rate;
} Data;

#define PAIR (LUMPED ? MOVING : MOVING + N)

static inline void put_pair(const Data *d, int64_t i, const double *first, const double *second,
                            double *restrict out) {
  double *restrict pair = d->pairs + PAIR * i;
  for (int a = 0; a < N; a++) {
    if (a < MOVING) pair[a] = first[a];
    if (LUMPED) out[N * i + a] = d->mass[i] * second[a];
    else pair[MOVING + a] = second[a];
  }
}

/* pairs = (P(u), rate - f(u)); the rate may be NULL. */
void pair_state(const Data *d, const double *restrict u, double *restrict out) {
  const double t = *d->time, *restrict rate = *d->rate;
  for (int64_t i = 0; i < d->rows; i++) {
    double P[N], f[N];
    values(u + N * i, d->points + PLACES * i, t, d->parameters, P, f);
    for (int a = 0; a < N; a++) f[a] = (rate && a < EVOLVING ? rate[N * i + a] : 0) - f[a];
    put_pair(d, i, P, f, out);
  }
}

/* pairs = (0, m x). */
void pair_mass(const Data *d, const double *restrict x, double *restrict out) {
  const double zero[N] = {0};
  for (int64_t i = 0; i < d->rows; i++) {
    double own[N];
    for (int a = 0; a < N; a++) own[a] = a < EVOLVING ? x[N * i + a] : 0;
    put_pair(d, i, zero, own, out);
  }
}

void fill_blocks(const Data *d, double t, const double *restrict u, double shift) {
  for (int64_t i = 0; i < d->rows; i++) {
    double *dP = d->blocks + 2 * N * N * i, *df = dP + N * N;
    slopes(u + N * i, d->points + PLACES * i, t, d->parameters, dP, df);
    for (int a = 0; a < N; a++)
      for (int b = 0; b < N; b++) df[N * a + b] = (a == b && a < EVOLVING ? shift : 0) - df[N * a + b];
  }
}

/* pairs = blocks · x. */
void pair_direction(const Data *d, const double *restrict x, double *restrict out) {
  for (int64_t i = 0; i < d->rows; i++) {
    double sums[2 * N] = {0};
    for (int a = 0; a < 2 * N; a++)
      for (int b = 0; b < N; b++) sums[a] += d->blocks[N * (2 * N * i + a) + b] * x[N * i + b];
    put_pair(d, i, sums, sums + N, out);
  }
}

static inline void add_entry(const Data *d, int64_t k, const double *own, double *restrict sum) {
  const double *pair = d->pairs + PAIR * (int64_t)d->columns[k];
  for (int a = 0; a < N; a++) {
    if (LUMPED && a >= MOVING) break;
    const double term = a < MOVING ? d->stiffness[k] * (pair[a] - own[a]) : 0;
    sum[a] += LUMPED ? term : term + d->mass[k] * pair[MOVING + a];
  }
}

/* out = K·first + M·second. The rows of K sum to zero, so it acts on differences: that keeps a
 * uniform state uniform and the total mass constant, to round-off in the differences only. */
void combine(const Data *d, const double *x, double *restrict out) {
  for (int64_t i = 0; i < d->rows; i++) {
    const double *own = d->pairs + PAIR * i;
    double sum[N], other[N]; /* two sums, so that additions need not wait for each other */
    for (int a = 0; a < N; a++) sum[a] = LUMPED ? out[N * i + a] : 0, other[a] = 0;
    int64_t k = d->starts[i];
    for (; k + 1 < d->starts[i + 1]; k += 2) add_entry(d, k, own, sum), add_entry(d, k + 1, own, other);
    if (k < d->starts[i + 1]) add_entry(d, k, own, sum);
    for (int a = 0; a < N; a++) out[N * i + a] = sum[a] + other[a];
  }
}

/* The Jacobian's values, in the order of a CSR matrix with an N×N block for each entry of K. */
void fill_matrix(const Data *d, double *restrict out) {
  for (int64_t i = 0; i < d->rows; i++) {
    const int64_t start = d->starts[i], length = d->starts[i + 1] - start;
    for (int64_t k = 0; k < length; k++) {
      const int64_t j = d->columns[start + k];
      const double *block = d->blocks + 2 * N * N * j, K = d->stiffness[start + k];
      const double M = LUMPED ? (i == j ? d->mass[i] : 0) : d->mass[start + k];
      for (int a = 0; a < N; a++)
        for (int b = 0; b < N; b++)
          out[N * (N * start + a * length + k) + b] = K * block[N * a + b] + M * block[N * (N + a) + b];
    }
  }
}
