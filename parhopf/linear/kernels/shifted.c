/* Kernels on many fields at once, such as those of the systems (J + s M) x = b with WIDTH complex shifts s.
 *
 * An unknown has LANES numbers: one for each field, or the real parts for all shifts and then the imaginary ones. BLOCK
 * consecutive unknowns make a node. So the matrices are read once for all fields, and the innermost loops vectorise.
 *
 * Two matrices share one pattern of nodes. FIRST and SECOND flag the entries of a block that each of them has, and
 * ENTRIES counts both. Since the compiler knows these, it unrolls a block and keeps its sums in registers.
 */

#define WIDTH (LANES / 2)
#define UNROLL _Pragma("GCC unroll 64")
#define INLINE static inline __attribute__((always_inline))

/* Compilers vectorise the wrong loop unless they are told which. LANES is a multiple of four. */
typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));
#define FOURS (LANES / 4)

static const char first_has[BLOCK * BLOCK] = {FIRST}, second_has[BLOCK * BLOCK] = {SECOND};

/* The blocks of node i lie in earlier nodes from starts[i], in its own from middles[i], and in later ones or on other
 * ranks from laters[i]. */
typedef struct {
    const long *starts, *middles, *laters;
    const int *columns;
    const double *values;
} Rows;

/* Both matrices times x, for the unknowns of one node. */
typedef struct {
    Four first[BLOCK][FOURS], second[BLOCK][FOURS];
} Sums;

/* CHUNK fours at a time, from the blocks in [begin, end). */
INLINE void sum_blocks(const Rows *rows, long begin, long end, const double *x, Sums *restrict sums)
{
    for (int offset = 0; offset < FOURS; offset += CHUNK) {
        Four first[BLOCK][CHUNK] = {0}, second[BLOCK][CHUNK] = {0};
        for (long k = begin; k < end; k++) {
            const Four *node = (const Four *)x + (long)BLOCK * FOURS * rows->columns[k] + offset;
            const double *value = rows->values + ENTRIES * k;
            UNROLL for (int column = 0; column < BLOCK; column++) {
                UNROLL for (int row = 0; row < BLOCK; row++) {
                    if (first_has[BLOCK * column + row]) {
                        const double entry = *value++;
                        UNROLL for (int part = 0; part < CHUNK; part++)
                            first[row][part] += entry * node[FOURS * column + part];
                    }
                    if (second_has[BLOCK * column + row]) {
                        const double entry = *value++;
                        UNROLL for (int part = 0; part < CHUNK; part++)
                            second[row][part] += entry * node[FOURS * column + part];
                    }
                }
            }
        }
        UNROLL for (int row = 0; row < BLOCK; row++) {
            UNROLL for (int part = 0; part < CHUNK; part++) {
                sums->first[row][offset + part] = first[row][part];
                sums->second[row][offset + part] = second[row][part];
            }
        }
    }
}

/* b - (J + s M) x at one node, from the blocks in [begin, end). A null b counts as zero. */
INLINE void node_defects(const Rows *rows, long begin, long end, const double *restrict shifts, const double *b,
                         const double *x, double *restrict defects)
{
    Sums sums;
    sum_blocks(rows, begin, end, x, &sums);
    for (int row = 0; row < BLOCK; row++) {
        const double *forces = (const double *)sums.first[row], *inertias = (const double *)sums.second[row];
        double *defect = defects + LANES * row;
        for (int re = 0, im = WIDTH; re < WIDTH; re++, im++) {
            defect[re] = -forces[re] - shifts[re] * inertias[re] + shifts[im] * inertias[im];
            defect[im] = -forces[im] - shifts[re] * inertias[im] - shifts[im] * inertias[re];
        }
    }
    if (b)
        for (int k = 0; k < BLOCK * LANES; k++)
            defects[k] += b[k];
}

/* b - (J + s M) x, where b may be null. After one forward sweep from zero, all but the later blocks cancel. */
void residual(long nodes, const Rows *rows, const double *shifts, const double *b, const double *x, double *result,
              int after_first_sweep)
{
    for (long node = 0; node < nodes; node++) {
        const long place = BLOCK * LANES * node;
        const long begin = after_first_sweep ? rows->laters[node] : rows->starts[node];
        const double *given = b && !after_first_sweep ? b + place : 0;
        node_defects(rows, begin, rows->starts[node + 1], shifts, given, x, result + place);
    }
}

/* Processors do not foresee a walk that goes back from node to node, but forward within each. */
INLINE void fetch_blocks(const Rows *rows, long node)
{
    for (long k = ENTRIES * rows->starts[node]; k < ENTRIES * rows->starts[node + 1]; k += 8)
        __builtin_prefetch(rows->values + k);
}

/* One Gauss-Seidel sweep over the nodes. `inverses` holds each node's inverse block, a row of lanes per entry. */
void smooth(long nodes, const Rows *rows, const double *shifts, const double *b, double *x, const float *inverses,
            int backward, int from_zero)
{
    for (long step = 0; step < nodes; step++) {
        const long node = backward ? nodes - 1 - step : step;
        const long place = BLOCK * LANES * node;
        const long end = from_zero ? rows->middles[node] : rows->starts[node + 1];
        double defects[BLOCK][LANES];
        if (backward && node > 1)
            fetch_blocks(rows, node - 2);
        node_defects(rows, rows->starts[node], end, shifts, b + place, x, defects[0]);
        for (int row = 0; row < BLOCK; row++) {
            double change[LANES] = {0};
            for (int column = 0; column < BLOCK; column++) {
                const float *inverse = inverses + LANES * ((BLOCK * node + row) * BLOCK + column);
                for (int re = 0, im = WIDTH; re < WIDTH; re++, im++) {
                    change[re] += inverse[re] * defects[column][re] - inverse[im] * defects[column][im];
                    change[im] += inverse[re] * defects[column][im] + inverse[im] * defects[column][re];
                }
            }
            for (int lane = 0; lane < LANES; lane++)
                x[place + LANES * row + lane] += change[lane];
        }
    }
}

/* Add the first matrix times x. */
void add_product(long nodes, const Rows *rows, const double *x, double *result)
{
    for (long node = 0; node < nodes; node++) {
        Sums sums;
        sum_blocks(rows, rows->starts[node], rows->starts[node + 1], x, &sums);
        for (int row = 0; row < BLOCK; row++)
            for (int part = 0; part < FOURS; part++)
                ((Four *)result)[FOURS * (BLOCK * node + row) + part] += sums.first[row][part];
    }
}
