/* The weak form over the cells, as Bᵀ W q(B u). B takes a cell's nodes to the values and gradients at
 * its quadrature points, q is the model at one point, and W holds the weights. The sizes, the tables
 * and the functions values(), slopes() and change() are generated for each model and element.
 *
 * A "batch" is LANES cells side by side. At a point, a field has its value and then its gradient.
 */

#include <string.h>

/* `places` has for each batch, or for each of its points if `is_curved`: the volume factor, and the
 * derivatives of the reference coordinates. The first `owned` rows of `given` and `sums` are this rank's. */
typedef struct {
  int64_t cells, owned, rows, is_curved, joins;
  const int32_t *nodes, *join_rows;
  const Vector *places, *at_points;
  const double *by_cell, *parameters, *time, *const *rate;
  Vector *coefficients, *work;
  double *uniform, *given, *rates, *sums;
} Data;

typedef Vector Field[1 + DIMENSION][POINTS];
enum { RESIDUAL, LINEARIZE, CHANGE, MASS };

#define INLINE static inline __attribute__((always_inline))
#define APART static __attribute__((noinline, noclone))
#define LOOP(i, count) _Pragma("GCC unroll 1") for (int i = 0; i < (count); i++)
#define EACH(i, count) for (int i = 0; i < (count); i++)

#if SIDE
/* A tensor cell has SIDE nodes and points along each axis. This multiplies along one of them. */
INLINE void along(const double (*table)[SIDE], int axis, const Vector *in, Vector *out, int adds) {
  const int apart = axis == 0 ? 1 : axis == 1 ? SIDE : SIDE * SIDE;
  LOOP(outer, POINTS / SIDE / apart) LOOP(inner, apart) {
    const int start = outer * apart * SIDE + inner;
    Vector line[SIDE];
    EACH(k, SIDE) line[k] = in[start + k * apart];
    EACH(i, SIDE) {
      Vector sum = table[i][0] * line[0];
      for (int k = 1; k < SIDE; k++) sum += table[i][k] * line[k];
      if (adds) sum += out[start + i * apart];
      out[start + i * apart] = sum;
    }
  }
}

APART void to_points(const Vector *nodal, Field at, int with_slopes) {
  EACH(axis, DIMENSION) along(TO_POINTS, axis, axis ? at[0] : nodal, at[0], 0);
  if (with_slopes) EACH(axis, DIMENSION) along(SLOPES, axis, at[0], at[1 + axis], 0);
}

APART void to_nodes(Field at, Vector *nodal, int with_slopes) {
  if (with_slopes) EACH(axis, DIMENSION) along(SLOPES_BACK, axis, at[1 + axis], at[0], 1);
  EACH(axis, DIMENSION) along(TO_NODES, axis, axis ? nodal : at[0], nodal, 0);
}
#else
APART void to_points(const Vector *nodal, Field at, int with_slopes) {
  LOOP(r, with_slopes ? 1 + DIMENSION : 1) LOOP(q, POINTS) {
    Vector sum = {0};
    EACH(n, NODES) sum += BASIS[r][q][n] * nodal[n];
    at[r][q] = sum;
  }
}

APART void to_nodes(Field at, Vector *nodal, int with_slopes) {
  Vector sums[NODES] = {0};
  LOOP(r, with_slopes ? 1 + DIMENSION : 1) LOOP(q, POINTS) EACH(n, NODES) sums[n] += BASIS[r][q][n] * at[r][q];
  memcpy(nodal, sums, sizeof(sums));
}
#endif

APART void gather(const int32_t *nodes, const double *restrict x, Vector (*restrict nodal)[NODES]) {
  LOOP(n, NODES) LOOP(a, N) {
    const int32_t *at = nodes + LANES * n;
    Vector own;
    EACH(lane, LANES) own[lane] = x[N * (int64_t)at[lane] + a];
    nodal[a][n] = own;
  }
}

APART void scatter(const int32_t *nodes, int lanes, const Vector (*restrict nodal)[NODES], double *restrict y) {
  LOOP(n, NODES) LOOP(lane, lanes) {
    double *row = y + N * (int64_t)nodes[LANES * n + lane];
    EACH(a, N) row[a] += nodal[a][n][lane];
  }
}

INLINE void at_point(const Data *d, int task, int64_t point, const Vector *place, const Vector *cell,
                     Field *at, int q, const Vector (*rates)[1 + DIMENSION][POINTS]) {
  Vector u[N][1 + AXES], out[N][1 + AXES];
  const Vector *x = d->at_points + AT_POINT * point, weight = WEIGHTS[q] * place[0];
  Vector *stored = d->coefficients + STORED * point;
  EACH(a, N) {
    u[a][0] = at[a][0][q];
    if (NEEDS_SLOPE[a] && task != MASS) EACH(k, AXES) {
      u[a][1 + k] = place[1 + k] * at[a][1][q];
      for (int r = 1; r < DIMENSION; r++) u[a][1 + k] += place[1 + r * AXES + k] * at[a][1 + r][q];
    }
  }
  const double t = *d->time, *p = d->parameters;
  if (task == RESIDUAL) LOOP(lane, LANES) values(LANE(u), LANE(x), LANE(cell), t, p, LANE(out));
  if (task == LINEARIZE) LOOP(lane, LANES) slopes(LANE(u), LANE(x), LANE(cell), t, p, LANE(stored));
  if (task == LINEARIZE) return;
  if (task == CHANGE) change(u[0], stored, d->uniform, out[0]);
  EACH(a, N) {
    if (task == MASS) out[a][0] = (Vector){0};
    if (task == MASS && a < EVOLVING) out[a][0] = u[a][0];
    if (task == RESIDUAL && rates && a < EVOLVING) out[a][0] += rates[a][0][q];
    at[a][0][q] = weight * out[a][0];
    if (HAS_FLUX[a] && task != MASS) EACH(r, DIMENSION) {
      Vector sum = place[1 + r * AXES] * out[a][1];
      for (int k = 1; k < AXES; k++) sum += place[1 + r * AXES + k] * out[a][1 + k];
      at[a][1 + r][q] = weight * sum;
    }
  }
}

INLINE void sweep(const Data *d, int task) {
  Field *at = (Field *)d->work, *rates = task == RESIDUAL && *d->rate ? at + N : 0;
  Vector(*nodal)[NODES] = (Vector(*)[NODES])(at + 2 * N), cell[BY_CELL + 1];
  memset(d->sums, 0, d->rows * N * sizeof(double));
  for (int64_t first = 0, batch = 0; first < d->cells; first += LANES, batch++) {
    const int32_t *nodes = d->nodes + first * NODES;
    const int lanes = d->cells - first < LANES ? d->cells - first : LANES;
    if (rates) {
      gather(nodes, d->rates, nodal);
      LOOP(a, EVOLVING) to_points(nodal[a], rates[a], 0);
    }
    gather(nodes, d->given, nodal);
    LOOP(a, N) to_points(nodal[a], at[a], NEEDS_SLOPE[a] && task != MASS);
    if (task <= LINEARIZE)
      LOOP(lane, LANES) EACH(k, BY_CELL) cell[k][lane] = d->by_cell[BY_CELL * (first + (lane < lanes ? lane : 0)) + k];
    LOOP(q, POINTS) {
      const int64_t point = batch * POINTS + q;
      at_point(d, task, point, d->places + (1 + DIMENSION * AXES) * (d->is_curved ? point : batch), cell, at, q, rates);
    }
    if (task == LINEARIZE) continue;
    LOOP(a, N) to_nodes(at[a], nodal[a], HAS_FLUX[a] && task != MASS);
    scatter(nodes, lanes, nodal, d->sums);
  }
}

#define PASS(name) void name(const Data *d, const double *x, double *y)

PASS(take_state) { memcpy(d->given, x, d->owned * N * sizeof(double)); }
PASS(take_rate) { if (*d->rate) memcpy(d->rates, *d->rate, d->owned * N * sizeof(double)); }
PASS(sweep_residual) { sweep(d, RESIDUAL); }
PASS(sweep_change) { sweep(d, CHANGE); }
PASS(sweep_mass) { sweep(d, MASS); }

PASS(sweep_slopes) {
  uniform_slopes(*d->time, d->parameters, d->uniform);
  if (STORED) sweep(d, LINEARIZE);
}

/* Behind the `rows` of `sums` lie the other ranks' parts of the rows `join_rows`. */
PASS(give_sums) {
  memcpy(y, d->sums, d->owned * N * sizeof(double));
  for (int64_t k = 0; k < d->joins; k++)
    EACH(a, N) y[N * (int64_t)d->join_rows[k] + a] += d->sums[N * (d->rows + k) + a];
}

const int64_t stored_count = STORED, uniform_count = UNIFORM;
