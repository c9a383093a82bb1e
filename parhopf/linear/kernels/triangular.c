/* Substitution with the factors of a sparse LU, for several fields at once.
 *
 * An unknown has a number for each of the FIELDS. If the factors have two PARTS, real and imaginary, so have the fields,
 * and their real parts come first. The entries of the factors have the type ENTRY, and all sums are in double precision.
 */

#define LANES (PARTS * FIELDS)
#define UNROLL _Pragma("GCC unroll 64")

#ifdef __AVX512F__
#define WIDEST 8
#else
#define WIDEST 4
#endif

/* A group is a run of lanes in one register. Compilers vectorise the wrong loop without it. */
#define GROUP (LANES % WIDEST == 0 ? WIDEST : LANES < 4 ? LANES : 4)
#define GROUPS (LANES / GROUP)
typedef double Group __attribute__((vector_size(8 * GROUP), aligned(8), may_alias));

/* Each addition waits for the one before. So a row is summed in several ways at once, which keeps eight under way. */
#define WAYS (PARTS * GROUPS <= 2 ? 4 : PARTS * GROUPS <= 4 ? 2 : 1)

/* A strictly lower or upper triangle in compressed rows. `order` lists the unknown of each row, so that the entries are
 * read from first to last either way. Each row is padded with zeros to a multiple of four entries. */
typedef struct {
    const int *order, *starts;
    const unsigned short *columns;
    const ENTRY *values;
} Triangle;

/* Solve (I + T) x = b in place. */
static void substitute(long count, const Triangle *triangle, double *x)
{
    const int *order = triangle->order, *starts = triangle->starts;
    const unsigned short *columns = triangle->columns;
    const ENTRY *values = triangle->values;
    for (long row = 0; row < count; row++) {
        Group sums[WAYS][PARTS][GROUPS] = {0};
        for (long k = starts[row]; k < starts[row + 1]; k += WAYS) {
            UNROLL for (int way = 0; way < WAYS; way++) {
                const Group *other = (const Group *)(x + (long)LANES * columns[k + way]);
                UNROLL for (int part = 0; part < PARTS; part++) {
                    UNROLL for (int group = 0; group < GROUPS; group++)
                        sums[way][part][group] += (double)values[PARTS * (k + way) + part] * other[group];
                }
            }
        }
        Group totals[PARTS][GROUPS] = {0};
        UNROLL for (int way = 0; way < WAYS; way++) {
            UNROLL for (int part = 0; part < PARTS; part++) {
                UNROLL for (int group = 0; group < GROUPS; group++)
                    totals[part][group] += sums[way][part][group];
            }
        }
        Group *own = (Group *)(x + (long)LANES * order[row]);
        UNROLL for (int group = 0; group < GROUPS; group++)
            own[group] -= totals[0][group];
#if PARTS == 2
        for (int re = 0, im = FIELDS; re < FIELDS; re++, im++) {
            ((double *)own)[re] += ((const double *)totals[1])[im];
            ((double *)own)[im] -= ((const double *)totals[1])[re];
        }
#endif
    }
}

/* Solve Pr A Pc = L (I + U) D for blocks b and result, whose axes are the part, the unknown and the field. The result
 * has only the `own` unknowns at these `places`, and `scales` are the inverses of their pivots. */
void solve(long count, const Triangle *lower, const Triangle *upper, const int *sources, long own, const int *places,
           const double *scales, const double *b, double *x, double *result)
{
    for (long i = 0; i < count; i++)
        for (int part = 0; part < PARTS; part++)
            for (int field = 0; field < FIELDS; field++)
                x[LANES * i + FIELDS * part + field] = b[FIELDS * (count * part + sources[i]) + field];
    substitute(count, lower, x);
    substitute(count, upper, x);
    for (long i = 0; i < own; i++) {
        const double *found = x + (long)LANES * places[i], *scale = scales + PARTS * i;
        for (int field = 0; field < FIELDS; field++) {
#if PARTS == 2
            result[FIELDS * i + field] = scale[0] * found[field] - scale[1] * found[FIELDS + field];
            result[FIELDS * (own + i) + field] = scale[0] * found[FIELDS + field] + scale[1] * found[field];
#else
            result[FIELDS * i + field] = scale[0] * found[field];
#endif
        }
    }
}
