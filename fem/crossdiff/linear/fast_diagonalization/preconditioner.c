/* The steps of `preconditioner.py`, which solves (K D + M C) u = r on a box.
 *
 * A strip is stored as one row of vectors for each node across the box, with its layers in the
 * lanes, and is transformed whole while it is in the cache. For the mode μ across the box, the
 * operator along it is K D + M E with E = μ D + C; on an eigenvector of a strip, A = λ D + E.
 */

#include <string.h>

typedef REAL Vector __attribute__((vector_size(LANES * sizeof(REAL)), may_alias));

/* last · blocks · first. The sparse factors have four entries a row. */
typedef struct {
  int64_t nodes, blocks;
  const int64_t *sizes;
  const int32_t *first_columns;
  const REAL *first_entries, *dense;
  const int32_t *last_columns;
  const REAL *last_entries;
} Transform;

/* The arrays of `strips.Strip`, in rows of `width` vectors. By mode, `inverses` holds A⁻¹, and
 * `couplings` what the strip adds to its first seam, between its seams, and to its second. */
typedef struct {
  int64_t layers, width;
  const Vector *forward, *backward, *overlap, *pull;
  const double *inside, *spectrum, *exact_pull, (*seam)[2][2];
  Vector *inverses;
  Block (*couplings)[3];
} Strip;

/* This rank's part. `transforms` has Vᵀ for each axis, then V. `seams` and `pivots` have a row of
 * modes for the seam before each strip, and one for the seam behind the last. A mode has `parts`
 * entries in `seams`. Earlier ranks have `before` strips. */
typedef struct {
  int64_t modes, stride, axes, kind_count, count, is_first, is_last, before, parts;
  const Transform **transforms;
  const Strip **kinds, **strips;
  const double *spectrum;
  const Block *mean;
  double (*loads)[2][N], (*seams)[N];
  Block *pivots;
  Vector *grid, *staging, *folded, *mixed;
} Box;

#define PASS(name) void name(const Box *box, const double *x, double *y)

/* As many rows and vectors of a product as the registers hold. Rows past the end repeat the last. */
INLINE void panel(int height, int span, int64_t rows, int64_t depth, int64_t width,
                  const REAL *left, int64_t stride, const Vector *right, Vector *out) {
  for (int64_t top = 0; top < rows; top += height) {
    Vector sums[6][2] = {0};
    int64_t row[6];
    EACH(r, height) row[r] = top + r < rows ? top + r : rows - 1;
    EACH(k, depth)
      EACH(r, height) EACH(v, span) sums[r][v] += left[row[r] * stride + k] * right[k * width + v];
    EACH(r, height) EACH(v, span) out[row[r] * width + v] = sums[r][v];
  }
}

/* out = left · right, where the rows of `right` and `out` are `width` vectors long. */
static void product(int64_t rows, int64_t depth, int64_t width, const REAL *left, int64_t stride,
                    const Vector *right, Vector *out) {
  int64_t v = 0;
  for (; v + 1 < width; v += 2) panel(6, 2, rows, depth, width, left, stride, right + v, out + v);
  if (v < width) panel(6, 1, rows, depth, width, left, stride, right + v, out + v);
}

INLINE void sparse(int64_t rows, int64_t width, const int32_t *c, const REAL *e, const Vector *in,
                   int64_t in_stride, Vector *restrict out, int64_t out_stride) {
  for (; rows--; c += 4, e += 4, out += out_stride)
    EACH(v, width)
      out[v] = e[0] * in[c[0] * in_stride + v] + e[1] * in[c[1] * in_stride + v] +
               e[2] * in[c[2] * in_stride + v] + e[3] * in[c[3] * in_stride + v];
}

/* Transforms one species of a strip along each axis across the box, in place. */
static void across(const Box *box, int backward, int64_t width, Vector *tile) {
  int64_t apart = 1;
  EACH(axis, box->axes) {
    const Transform *t = box->transforms[backward * box->axes + axis];
    EACH(line, box->modes / t->nodes) {
      Vector *nodes = tile + (line / apart * t->nodes * apart + line % apart) * width;
      sparse(t->nodes, width, t->first_columns, t->first_entries, nodes, apart * width, box->folded, width);
      const REAL *dense = t->dense;
      for (int64_t block = 0, at = 0; block < t->blocks; block++) {
        const int64_t size = t->sizes[block];
        product(size, size, width, dense, size, box->folded + at, box->mixed + at);
        dense += size * size, at += size * width;
      }
      sparse(t->nodes, width, t->last_columns, t->last_entries, box->mixed, width, nodes, apart * width);
    }
    apart *= t->nodes;
  }
}

INLINE double total(const Vector *v) {
  REAL sum = 0;
  EACH(lane, LANES / 2) sum += (*v)[lane] + (*v)[lane + LANES / 2];
  return sum;
}

/* Between seams s and t, the inside leaves K_st D + M_st E - Σ pull_s pull_t D A⁻¹ D. */
PASS(invert_insides) {
  const Block *D = box->mean, *C = box->mean + 1;
  EACH(kind, box->kind_count) EACH(mode, box->modes) {
    const Strip *strip = box->kinds[kind];
    const int64_t lanes = strip->width * LANES;
    const double mu = box->spectrum[mode], *pull = strip->exact_pull;
    REAL *inverses = (REAL *)strip->inverses + mode * N * N * lanes;
    Block sums[3] = {0}, A, inverse;
    EACH(k, strip->layers) {
      if (!strip->inside[k]) continue;
      EACH(a, N) EACH(b, N) A[a][b] = (strip->spectrum[k] + mu) * (*D)[a][b] + (*C)[a][b];
      invert(A, inverse);
      EACH(a, N) EACH(b, N) {
        inverses[(a * N + b) * lanes + k] = inverse[a][b];
        EACH(pair, 3)
          sums[pair][a][b] += pull[pair / 2 * lanes + k] * pull[(pair > 0) * lanes + k] * inverse[a][b];
      }
    }
    EACH(pair, 3) {
      const double K = strip->seam[0][pair / 2][pair > 0], M = strip->seam[1][pair / 2][pair > 0];
      Block half = {0}, *out = &strip->couplings[mode][pair];
      EACH(a, N) EACH(b, N) (*out)[a][b] = (K + mu * M) * (*D)[a][b] + M * (*C)[a][b];
      /* An end of the axis is no seam, and gets the equation u = 0. */
      if (pair == 0 && M == 0) EACH(a, N) (*out)[a][a] = 1;
      add_product(half, 1, sums[pair], *D);
      add_product(*out, -1, *D, half);
    }
  }
}

/* Block LU of the seams. On entry the first row of `pivots` has the earlier ranks' share. */
PASS(factor_seams) {
  if (box->is_first) memset(box->pivots, 0, box->modes * sizeof(Block));
  EACH(s, box->count) EACH(mode, box->modes) {
    const Block *couplings = box->strips[s]->couplings[mode];
    Block *pivot = box->pivots + s * box->modes + mode, *next = pivot + box->modes, sum, half = {0};
    EACH(a, N) EACH(b, N) sum[a][b] = (*pivot)[a][b] + couplings[0][a][b];
    invert(sum, *pivot);
    EACH(a, N) EACH(b, N) (*next)[a][b] = couplings[2][a][b];
    add_product(half, 1, *pivot, couplings[1]);
    add_product(*next, -1, couplings[1], half);
  }
}

/* Takes the grid to the modes, and notes in `loads` what each strip adds to its seams' right-hand
 * sides: -Σ (overlap r + pull D A⁻¹ r). */
PASS(to_modes) {
  Vector *tile = box->grid;
  EACH(s, box->count) {
    const Strip *strip = box->strips[s];
    const int64_t width = strip->width, size = box->modes * width;
    EACH(a, N) {
      Vector *own = tile + a * box->stride;
      memcpy(box->staging, own, size * sizeof(Vector));
      product(box->modes, strip->layers, width, (REAL *)box->staging, width * LANES, strip->forward, own);
      across(box, 0, width, own);
    }
    EACH(mode, box->modes) {
      const Vector *r = tile + mode * width, *inverses = strip->inverses + mode * N * N * width;
      Vector overlaps[2][N] = {0}, pulls[2][N] = {0};
      EACH(v, width) EACH(a, N) {
        Vector inside = {0};
        EACH(b, N) inside += inverses[(a * N + b) * width + v] * r[b * box->stride + v];
        EACH(side, 2) {
          overlaps[side][a] += strip->overlap[side * width + v] * r[a * box->stride + v];
          pulls[side][a] += strip->pull[side * width + v] * inside;
        }
      }
      EACH(side, 2) EACH(a, N) {
        EACH(b, N) overlaps[side][a] += (REAL)box->mean[0][a][b] * pulls[side][b];
        box->loads[s * box->modes + mode][side][a] = -total(&overlaps[side][a]);
      }
    }
    tile += size;
  }
}

/* On entry the first row of `seams` has the earlier ranks' share of the right-hand side. */
PASS(eliminate_seams) {
  if (box->is_first) memset(box->seams, 0, box->modes * sizeof(*box->seams));
  EACH(s, box->count) EACH(mode, box->modes) {
    const int64_t at = s * box->modes + mode;
    double sum[N], *seam = box->seams[at], *next = box->seams[at + box->modes];
    EACH(a, N) sum[a] = seam[a] + box->loads[at][0][a], seam[a] = 0, next[a] = box->loads[at][1][a];
    add_image(seam, 1, box->pivots[at], sum);
    add_image(next, -1, box->strips[s]->couplings[mode][1], seam);
  }
}

/* On entry the last row of `seams` has the solution there. */
PASS(solve_seams) {
  if (box->is_last) memset(box->seams + box->count * box->modes, 0, box->modes * sizeof(*box->seams));
  for (int64_t s = box->count; s--;)
    EACH(mode, box->modes) {
      const int64_t at = s * box->modes + mode;
      double pushed[N] = {0};
      add_image(pushed, 1, box->strips[s]->couplings[mode][1], box->seams[at + box->modes]);
      add_image(box->seams[at], -1, box->pivots[at], pushed);
    }
}

/* On a ring, the seam behind the last strip is the one before the first: the joint. It is solved
 * last, so the elimination carries along what couples each seam to it. The rows pass between the
 * ranks as above. */
typedef struct {
  Block pivot, to_joint, from_joint, joint;
} RingPivot;

typedef struct {
  double own[N], joint[N];
} RingSeam;

/* A short wave's coupling to the joint decays from seam to seam. Subnormal numbers would be slow. */
INLINE void flush(Block block) {
  EACH(a, N) EACH(b, N) if (fabs(block[a][b]) < 1e-140) block[a][b] = 0;
}

PASS(factor_ring) {
  RingPivot *rows = (RingPivot *)box->pivots;
  EACH(s, box->count) EACH(mode, box->modes) {
    const Block *couplings = box->strips[s]->couplings[mode];
    RingPivot *here = rows + s * box->modes + mode, *next = here + box->modes;
    memset(next, 0, sizeof(RingPivot));
    memcpy(next->pivot, couplings[2], sizeof(Block));
    if (box->before + s == 0) {
      memcpy(next->to_joint, couplings[1], sizeof(Block));
      memcpy(next->from_joint, couplings[1], sizeof(Block));
      memcpy(next->joint, couplings[0], sizeof(Block));
      continue;
    }
    Block sum, onward = {0}, around = {0};
    EACH(a, N) EACH(b, N) sum[a][b] = here->pivot[a][b] + couplings[0][a][b];
    invert(sum, here->pivot);
    add_product(onward, 1, here->pivot, couplings[1]);
    add_product(around, 1, here->pivot, here->to_joint);
    memcpy(next->joint, here->joint, sizeof(Block));
    add_product(next->pivot, -1, couplings[1], onward);
    add_product(next->to_joint, -1, couplings[1], around);
    add_product(next->from_joint, -1, here->from_joint, onward);
    add_product(next->joint, -1, here->from_joint, around);
    flush(next->to_joint), flush(next->from_joint);
  }
  if (box->is_last) EACH(mode, box->modes) {
    RingPivot *end = rows + box->count * box->modes + mode;
    Block sum;
    EACH(a, N) EACH(b, N)
      sum[a][b] = end->pivot[a][b] + end->to_joint[a][b] + end->from_joint[a][b] + end->joint[a][b];
    invert(sum, end->pivot);
  }
}

PASS(eliminate_ring) {
  EACH(s, box->count) EACH(mode, box->modes) {
    const int64_t at = s * box->modes + mode;
    const RingPivot *factors = (RingPivot *)box->pivots + at;
    RingSeam *here = (RingSeam *)box->seams + at, *next = here + box->modes;
    EACH(a, N) next->own[a] = box->loads[at][1][a];
    if (box->before + s == 0) {
      EACH(a, N) next->joint[a] = box->loads[at][0][a];
      continue;
    }
    double sum[N];
    EACH(a, N) sum[a] = here->own[a] + box->loads[at][0][a], here->own[a] = 0;
    add_image(here->own, 1, factors->pivot, sum);
    EACH(a, N) next->joint[a] = here->joint[a];
    add_image(next->own, -1, box->strips[s]->couplings[mode][1], here->own);
    add_image(next->joint, -1, factors->from_joint, here->own);
  }
}

PASS(solve_ring) {
  const RingPivot *factors = (RingPivot *)box->pivots;
  RingSeam *rows = (RingSeam *)box->seams;
  if (box->is_last) EACH(mode, box->modes) {
    const int64_t at = box->count * box->modes + mode;
    double sum[N];
    EACH(a, N) sum[a] = rows[at].own[a] + rows[at].joint[a], rows[at].own[a] = 0;
    add_image(rows[at].own, 1, factors[at].pivot, sum);
    EACH(a, N) rows[at].joint[a] = rows[at].own[a];
  }
  for (int64_t s = box->count; s--;)
    EACH(mode, box->modes) {
      const int64_t at = s * box->modes + mode;
      RingSeam *here = rows + at, *next = here + box->modes;
      EACH(a, N) here->joint[a] = next->joint[a];
      if (box->before + s == 0) {
        EACH(a, N) here->own[a] = next->joint[a];
        continue;
      }
      double pushed[N] = {0};
      add_image(pushed, 1, box->strips[s]->couplings[mode][1], next->own);
      add_image(pushed, 1, factors[at].to_joint, next->joint);
      add_image(here->own, -1, factors[at].pivot, pushed);
    }
}

/* u = A⁻¹ (r - Σ pull D u_seam) - Σ overlap u_seam, taken back to the nodes. */
PASS(from_modes) {
  Vector *tile = box->grid;
  EACH(s, box->count) {
    const Strip *strip = box->strips[s];
    const int64_t width = strip->width, size = box->modes * width;
    EACH(mode, box->modes) {
      const Vector *inverses = strip->inverses + mode * N * N * width;
      Vector *u = tile + mode * width;
      REAL seams[2][N], spread[2][N];
      EACH(side, 2) {
        const double *seam = box->seams[((s + side) * box->modes + mode) * box->parts];
        double image[N] = {0};
        add_image(image, 1, box->mean[0], seam);
        EACH(a, N) seams[side][a] = seam[a], spread[side][a] = image[a];
      }
      EACH(v, width) {
        const Vector *pull = strip->pull + v, *overlap = strip->overlap + v;
        Vector r[N];
        EACH(a, N) r[a] = u[a * box->stride + v] - spread[0][a] * pull[0] - spread[1][a] * pull[width];
        EACH(a, N) {
          Vector sum = -seams[0][a] * overlap[0] - seams[1][a] * overlap[width];
          EACH(b, N) sum += inverses[(a * N + b) * width + v] * r[b];
          u[a * box->stride + v] = sum;
        }
      }
    }
    EACH(a, N) {
      Vector *own = tile + a * box->stride;
      across(box, 1, width, own);
      memcpy(box->staging, own, size * sizeof(Vector));
      product(box->modes, strip->layers, width, (REAL *)box->staging, width * LANES, strip->backward, own);
    }
    tile += size;
  }
}
