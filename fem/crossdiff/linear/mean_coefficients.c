/* From the nodes to the grid of a preconditioner, and back with the local correction.
 * A grid holds one species after another, `stride` numbers apart. */

/* A bound on the spectral radius, after Collatz and Wielandt, that hardly depends on the units. */
INLINE double radius_squared(const Block E) {
  double powers[4][N], bound = 0;
  EACH(a, N) powers[0][a] = 1;
  EACH(k, 3) EACH(a, N) {
    powers[k + 1][a] = 0;
    EACH(b, N) powers[k + 1][a] += fabs(E[a][b]) * powers[k][b];
  }
  EACH(a, N) if (powers[3][a] > bound * powers[1][a]) bound = powers[3][a] / powers[1][a];
  return bound;
}

/* out[i] = (I + E_i)⁻¹ (λ D_i + C)⁻¹ target. E_i is weakest · (C_i - C), shrunk smoothly to a
 * spectral radius below `cap`. */
void fill_corrections(int64_t count, const Block (*blocks)[2], const Block C, const Block target,
                      const Block weakest, double lambda, double cap, REAL (*restrict out)[N][N]) {
  EACH(i, count) {
    Block A, B, E = {0}, product = {0};
    EACH(a, N) EACH(b, N) B[a][b] = blocks[i][1][a][b] - C[a][b];
    add_product(E, 1, weakest, B);
    const double shrink = cap / sqrt(cap * cap + radius_squared(E));
    EACH(a, N) EACH(b, N) {
      A[a][b] = lambda * blocks[i][0][a][b] + C[a][b];
      E[a][b] = (a == b) + shrink * E[a][b];
      B[a][b] = target[a][b];
    }
    add_product(product, 1, A, E);
    divide(product, B);
    EACH(a, N) EACH(b, N) out[i][a][b] = B[a][b];
  }
}

/* The N fields of a grid may be followed by LOCAL others, which have no D and are solved for node by
 * node. Their own part of C is the identity. `whole` has D and C for all. */
#define ALL (N + LOCAL)
typedef double Whole[2][ALL][ALL];

/* `joints` gets what the local fields add to the others' equations, and the reverse. */
void eliminate_local(int64_t count, const Whole *whole, Block (*restrict out)[2], REAL *restrict joints) {
  EACH(i, count) {
    const double(*C)[ALL] = whole[i][1];
    EACH(part, 2) EACH(a, N) EACH(b, N) out[i][part][a][b] = whole[i][part][a][b];
    EACH(w, LOCAL) EACH(a, N) {
      EACH(b, N) out[i][1][a][b] -= C[a][N + w] * C[N + w][b];
      REAL *joint = joints + 2 * ((i * LOCAL + w) * N + a);
      joint[0] = C[a][N + w], joint[1] = C[N + w][a];
    }
  }
}

typedef struct {
  int64_t count, stride;
  const int32_t *places;
  const double *scale, *over_masses;
  const REAL *corrections, *joints;
  REAL *values;
} Grid;

void to_grid(const Grid *grid, const double *restrict x, double *y) {
  const Grid g = *grid;
  const double scale = *g.scale;
  EACH(i, g.count) EACH(a, N) {
    double load = x[ALL * i + a];
    EACH(w, LOCAL) load -= g.joints[2 * ((i * LOCAL + w) * N + a)] * x[ALL * i + N + w];
    g.values[a * g.stride + g.places[i]] = scale * load;
  }
}

void from_grid(const Grid *grid, const double *x, double *restrict y) {
  const Grid g = *grid;
  EACH(i, g.count) {
    double sums[ALL] = {0};
    EACH(a, N) EACH(b, N) sums[a] += g.corrections[N * (N * i + a) + b] * g.values[b * g.stride + g.places[i]];
    EACH(w, LOCAL) {
      sums[N + w] = g.over_masses[i] * x[ALL * i + N + w];
      EACH(a, N) sums[N + w] -= g.joints[2 * ((i * LOCAL + w) * N + a) + 1] * sums[a];
    }
    EACH(a, ALL) y[ALL * i + a] = sums[a];
  }
}
