/* Kernels on many fields at once, such as those of the systems (J + s M) x = b with several complex shifts s.
 *
 * An unknown has LANES numbers of the type REAL: one for each field, or the real parts of all fields and then the
 * imaginary ones. BLOCK consecutive unknowns make a node. So the matrices are read once for all fields, and the
 * innermost loops vectorise. A run of FIELDS lanes shares one shift, or one of the STAGES of a time step.
 *
 * Two matrices share one pattern of nodes. FIRST and SECOND flag the entries of a block that each of them has, and
 * FIRST_ENTRIES and SECOND_ENTRIES count them. Since the compiler knows these, it unrolls a block and keeps its sums in
 * registers. The first matrix has a value for each stage.
 */

#define WIDTH (LANES / 2)
#define SHIFTS (WIDTH / FIELDS)
#define UNROLL _Pragma("GCC unroll 64")
#define INLINE static inline __attribute__((always_inline))

/* The processor's registers: their size, and how many of them the sums of a node may take. */
#ifdef __AVX512F__
#define REGISTER_BYTES 64
#define REGISTERS 24
#else
#define REGISTER_BYTES 32
#define REGISTERS 12
#endif

/* A pack is a run of lanes in one register, all of one stage. Compilers vectorise the wrong loop without it. A chunk is
 * as many packs as can be summed at once. */
#define PACK_FITS(lanes) (LANES / STAGES % (lanes) == 0 && (lanes) * sizeof(REAL) <= REGISTER_BYTES)
#define CHUNK_FITS(packs) (PACKS % (packs) == 0 && (packs) * BLOCK * (SECOND_ENTRIES ? 2 : 1) <= REGISTERS)
enum {
    PACK = PACK_FITS(16) ? 16 : PACK_FITS(8) ? 8 : 4,
    PACKS = LANES / PACK,
    CHUNK = CHUNK_FITS(6) ? 6 : CHUNK_FITS(4) ? 4 : CHUNK_FITS(3) ? 3 : CHUNK_FITS(2) ? 2 : 1,
};
typedef REAL Pack __attribute__((vector_size(PACK * sizeof(REAL)), aligned(sizeof(REAL)), may_alias));

static const char first_has[BLOCK * BLOCK] = {FIRST}, second_has[BLOCK * BLOCK] = {SECOND};

/* The blocks of node i lie in earlier nodes from starts[i], in its own from middles[i], and in later ones or on other
 * ranks from laters[i]. */
typedef struct {
    const long *starts, *middles, *laters;
    const int *columns;
    const REAL *first, *second;
} Rows;

/* Both matrices times x, for the unknowns of one node. */
typedef struct {
    Pack first[BLOCK][PACKS], second[BLOCK][PACKS];
} Sums;

/* From the blocks in [begin, end). */
INLINE void sum_blocks(const Rows *rows, long begin, long end, const REAL *x, Sums *restrict sums)
{
    for (int offset = 0; offset < PACKS; offset += CHUNK) {
        Pack first[BLOCK][CHUNK] = {0}, second[BLOCK][CHUNK] = {0};
        for (long k = begin; k < end; k++) {
            const Pack *node = (const Pack *)x + (long)BLOCK * PACKS * rows->columns[k] + offset;
            const REAL *first_entry = rows->first + FIRST_ENTRIES * STAGES * k;
            const REAL *second_entry = rows->second + SECOND_ENTRIES * k;
            UNROLL for (int column = 0; column < BLOCK; column++) {
                UNROLL for (int row = 0; row < BLOCK; row++) {
                    if (first_has[BLOCK * column + row]) {
                        UNROLL for (int part = 0; part < CHUNK; part++) {
                            const int stage = STAGES > 1 ? (offset + part) / (PACKS / STAGES) : 0;
                            first[row][part] += first_entry[stage] * node[PACKS * column + part];
                        }
                        first_entry += STAGES;
                    }
                    if (second_has[BLOCK * column + row]) {
                        UNROLL for (int part = 0; part < CHUNK; part++)
                            second[row][part] += *second_entry * node[PACKS * column + part];
                        second_entry++;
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

/* Add the first matrix times x. */
void add_product(long nodes, const Rows *rows, const REAL *x, REAL *result)
{
    for (long node = 0; node < nodes; node++) {
        Sums sums;
        sum_blocks(rows, rows->starts[node], rows->starts[node + 1], x, &sums);
        for (int row = 0; row < BLOCK; row++)
            for (int part = 0; part < PACKS; part++)
                ((Pack *)result)[PACKS * (BLOCK * node + row) + part] += sums.first[row][part];
    }
}

/* J_i x_i + sum_j D_ij M x_j for each stage i, where J_i is the first matrix and M the second. */
void stage_product(long nodes, const Rows *rows, const REAL *d, const REAL *x, REAL *result)
{
    enum { PARTS = PACKS / STAGES };
    for (long node = 0; node < nodes; node++) {
        Sums sums;
        sum_blocks(rows, rows->starts[node], rows->starts[node + 1], x, &sums);
        for (int row = 0; row < BLOCK; row++) {
            for (int part = 0; part < PACKS; part++) {
                Pack total = sums.first[row][part];
                for (int other = 0; other < STAGES; other++)
                    total += d[STAGES * (part / PARTS) + other] * sums.second[row][PARTS * other + part % PARTS];
                ((Pack *)result)[PACKS * (BLOCK * node + row) + part] = total;
            }
        }
    }
}

/* b - (J + s M) x at one node, from the blocks in [begin, end). `shifts` has a number for each lane. A null b counts as
 * zero. */
INLINE void node_defects(const Rows *rows, long begin, long end, const REAL *restrict shifts, const REAL *b,
                         const REAL *x, REAL *restrict defects)
{
    Sums sums;
    sum_blocks(rows, begin, end, x, &sums);
    for (int row = 0; row < BLOCK; row++) {
        const REAL *forces = (const REAL *)sums.first[row], *inertias = (const REAL *)sums.second[row];
        REAL *defect = defects + LANES * row;
        for (int re = 0, im = WIDTH; re < WIDTH; re++, im++) {
            defect[re] = -forces[re] - shifts[re] * inertias[re] + shifts[im] * inertias[im];
            defect[im] = -forces[im] - shifts[re] * inertias[im] - shifts[im] * inertias[re];
        }
    }
    if (b)
        for (int k = 0; k < BLOCK * LANES; k++)
            defects[k] += b[k];
}

/* b - (J + s M) x, where b may be null. After one forward sweep from zero, all but the later blocks cancel,
 * except in a row with ghosts, whose diagonal the smoother has enlarged. */
void residual(long nodes, const Rows *rows, const REAL *shifts, const REAL *b, const REAL *x, REAL *result,
              int after_first_sweep)
{
    for (long node = 0; node < nodes; node++) {
        const long place = BLOCK * LANES * node;
        const long end = rows->starts[node + 1];
        const int cancels = after_first_sweep && !(end > rows->starts[node] && rows->columns[end - 1] >= nodes);
        const long begin = cancels ? rows->laters[node] : rows->starts[node];
        const REAL *given = b && !cancels ? b + place : 0;
        node_defects(rows, begin, end, shifts, given, x, result + place);
    }
}

/* Processors do not foresee a walk that goes back from node to node, but forward within each. */
INLINE void fetch_blocks(const Rows *rows, const REAL *values, long entries, long node)
{
    for (long k = entries * rows->starts[node]; k < entries * rows->starts[node + 1]; k += 64 / sizeof(REAL))
        __builtin_prefetch(values + k);
}

/* The innermost loop of the smoother runs over the fields of one shift; or over the shifts, if each has one field. */
#if FIELDS > 1
typedef REAL Run __attribute__((vector_size(FIELDS * sizeof(REAL)), aligned(sizeof(REAL)), may_alias));
#else
typedef REAL Run;
#endif

/* One Gauss-Seidel sweep over the nodes. `inverses` holds each node's inverse block: for each entry, the real parts for
 * all shifts and then the imaginary ones. */
void smooth(long nodes, const Rows *rows, const REAL *shifts, const REAL *b, REAL *x, const float *inverses,
            int backward, int from_zero)
{
    for (long step = 0; step < nodes; step++) {
        const long node = backward ? nodes - 1 - step : step;
        const long place = BLOCK * LANES * node;
        const long end = from_zero ? rows->middles[node] : rows->starts[node + 1];
        REAL defects[BLOCK][LANES];
        if (backward && node > 1) {
            fetch_blocks(rows, rows->first, FIRST_ENTRIES, node - 2);
            fetch_blocks(rows, rows->second, SECOND_ENTRIES, node - 2);
        }
        node_defects(rows, rows->starts[node], end, shifts, b + place, x, defects[0]);
        for (int row = 0; row < BLOCK; row++) {
            Run change[2 * SHIFTS] = {0};
            for (int column = 0; column < BLOCK; column++) {
                const float *inverse = inverses + 2 * SHIFTS * ((BLOCK * node + row) * BLOCK + column);
                const Run *defect = (const Run *)defects[column];
                for (int re = 0, im = SHIFTS; re < SHIFTS; re++, im++) {
                    change[re] += (REAL)inverse[re] * defect[re] - (REAL)inverse[im] * defect[im];
                    change[im] += (REAL)inverse[re] * defect[im] + (REAL)inverse[im] * defect[re];
                }
            }
            for (int run = 0; run < 2 * SHIFTS; run++)
                ((Run *)(x + place + LANES * row))[run] += change[run];
        }
    }
}
