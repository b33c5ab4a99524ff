/* Many steps of an ODE in a row, by Hairer and Wanner's RODAS: a stiffly accurate Rosenbrock method
 * of order 4. N, EVOLVING, values(), slopes() and changes_in_time() are generated for each model.
 * The allowed error is that of `error_control.py`.
 */

#include <string.h>

#define EACH(i, count) for (int i = 0; i < (count); i++)

/* After a step. `step` is the length that is proposed for the next. */
typedef struct {
  double time, step, rejected, u[N], motion[N], peak[N];
} Row;

typedef struct {
  double target, stop, earliest, latest, longest, shortest, tolerance, memory, floor, peak_floor, fading;
  double least_error[N], kick[N], scales[N], lowest[N], largest[N];
} Limits;

/* No step is longer than half of a piece between the `edges` that it reaches. */
typedef struct {
  int64_t edge_count;
  const double *edges, *parameters;
  const Limits *limits;
  Row *rows;
  double (*jacobian)[N], (*factors)[N];
} Data;

static const double GAMMA = 0.25, TIMES[6] = {0, 0.386, 0.21, 0.63, 1, 1};
static const double DRIFTS[6] = {0.25, -0.1043, 0.1035, -0.0362};
static const double A[6][5] = {
    {0},
    {1.544},
    {0.9466785280815826, 0.2557011698983284},
    {3.314825187068521, 2.896124015972201, 0.9986419139977817},
    {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895},
    {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895, 1}};
static const double C[6][5] = {
    {0},
    {-5.6688},
    {-2.430093356833875, -0.2063599157091915},
    {-0.1073529058151375, -9.594562251023355, -20.47028614809616},
    {7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616},
    {8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054}};
static const double ORIGIN[PLACES], SAFETY = 0.75;
enum { ATTEMPTS = 4 };

/* The pivots are chosen in the units of each species' allowed error. */
static void factor(double (*m)[N], const double *units, int *order) {
  EACH(c, N) {
    int best = c;
    for (int r = c + 1; r < N; r++)
      if (fabs(m[r][c]) * units[order[best]] > fabs(m[best][c]) * units[order[r]]) best = r;
    const int kept = order[c];
    order[c] = order[best], order[best] = kept;
    EACH(k, N) {
      const double entry = m[c][k];
      m[c][k] = m[best][k], m[best][k] = entry;
    }
    for (int r = c + 1; r < N; r++) {
      const double share = m[r][c] /= m[c][c];
      for (int k = c + 1; k < N; k++) m[r][k] -= share * m[c][k];
    }
  }
}

static void solve(const double (*m)[N], const int *order, const double *b, double *x) {
  EACH(r, N) {
    x[r] = b[order[r]];
    EACH(k, r) x[r] -= m[r][k] * x[k];
  }
  for (int r = N; r--;) {
    for (int k = r + 1; k < N; k++) x[r] -= m[r][k] * x[k];
    x[r] /= m[r][r];
  }
}

static double clock_at(const Limits *limits, double t) { return fmin(fmax(t, limits->earliest), limits->latest); }

/* Gives the largest error over what is allowed; NaN if the step has no value. */
static double attempt(const Data *d, const Row *from, double h, const double *allowed, double *u) {
  double stages[6][N], f[N], drift[N], unused[N], worst = 0;
  int order[N];
  changes_in_time(from->u, ORIGIN, clock_at(d->limits, from->time), d->parameters, unused, drift);
  EACH(a, N) EACH(b, N) d->factors[a][b] = (a == b && a < EVOLVING) / (GAMMA * h) - d->jacobian[a][b];
  EACH(a, N) order[a] = a;
  factor(d->factors, allowed, order);
  EACH(s, 6) {
    EACH(a, N) {
      u[a] = from->u[a];
      EACH(j, s) u[a] += A[s][j] * stages[j][a];
    }
    values(u, ORIGIN, clock_at(d->limits, from->time + TIMES[s] * h), d->parameters, unused, f);
    EACH(a, N) {
      f[a] += DRIFTS[s] * h * drift[a];
      if (a < EVOLVING) EACH(j, s) f[a] += C[s][j] / h * stages[j][a];
    }
    solve(d->factors, order, f, stages[s]);
  }
  EACH(a, N) {
    u[a] += stages[5][a];
    if (!isfinite(u[a])) return NAN;
    worst = fmax(worst, fabs(stages[5][a]) / allowed[a]);
  }
  return worst;
}

static double longest_step(const Data *d, double t, int64_t *piece) {
  double longest = d->limits->longest;
  while (*piece + 2 < d->edge_count && d->edges[*piece + 1] <= t) ++*piece;
  for (int64_t k = *piece; d->edge_count > 2 && k + 1 < d->edge_count && d->edges[k] - t < longest; k++)
    longest = fmin(longest, fmax(d->edges[k] - t, 0) + (d->edges[k + 1] - d->edges[k]) / 2);
  return longest;
}

/* Fills up to `most` rows behind the first, and gives their number. It stops before any step that
 * fails again and again, collapses, or leaves the limits of a species. */
int64_t take_steps(const Data *d, int64_t most) {
  const Limits *l = d->limits;
  int64_t count = 0, piece = 0;
  for (double fade = 1; count < most; count++, fade *= l->fading) {
    const Row *from = d->rows + count;
    Row *to = d->rows + count + 1;
    const double t = from->time, wanted = fmin(from->step, longest_step(d, t, &piece));
    if (t >= l->target || t >= l->stop) break;
    double allowed[N], left = l->target - t, end = l->target, error = NAN;
    EACH(a, N) {
      const double size = fabs(from->u[a]);
      allowed[a] = l->tolerance * fmin(size, from->motion[a]) + l->floor * size +
                   l->peak_floor * fmax(from->peak[a], l->scales[a]) + l->least_error[a] + fade * l->kick[a];
    }
    /* Equal steps to a near target, so that the last is never a sliver. */
    double h = left < 4 * wanted ? left / fmax(ceil(left / wanted - 1e-9), 1) : wanted;
    if (t + h > l->stop) end = l->stop, h = left = end - t;
    slopes(from->u, ORIGIN, clock_at(l, t), d->parameters, d->factors[0], d->jacobian[0]);
    int tries = 0;
    for (; tries < ATTEMPTS && h > l->shortest * t; tries++) {
      if ((error = attempt(d, from, h, allowed, to->u)) <= 1) break;
      h *= fmax(0.1, SAFETY / sqrt(sqrt(error)));
    }
    if (!(error <= 1)) break;
    EACH(a, N) if (to->u[a] < l->lowest[a] || fabs(to->u[a]) > l->largest[a]) return count;
    to->time = h == left ? end : t + h;
    to->step = fmax(h * fmin(tries ? 1 : 10, SAFETY / sqrt(sqrt(error))), !tries && h < wanted / 2 ? wanted : 0);
    to->rejected = from->rejected + tries;
    EACH(a, N) {
      to->motion[a] = l->memory * from->motion[a] + fabs(to->u[a] - from->u[a]);
      to->peak[a] = fmax(from->peak[a], fabs(to->u[a]));
    }
  }
  return count;
}
