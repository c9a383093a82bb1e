/* Substitution with the factors of a sparse LU, for several fields at once.
 *
 * An unknown has a number for each of the FIELDS. If the factors have two PARTS, real and imaginary, so have the fields,
 * and their real parts come first.
 */

#define LANES (PARTS * FIELDS)
#define UNROLL _Pragma("GCC unroll 64")

/* Compilers vectorise the wrong loop unless they are told which. */
#define GROUP (LANES < 4 ? LANES : 4)
typedef double Group __attribute__((vector_size(8 * GROUP), aligned(8), may_alias));

/* A strictly lower or upper triangle in compressed rows. `order` lists the unknown of each row, so that the entries are
 * read from first to last either way. */
typedef struct {
    const int *order, *starts, *columns;
    const double *values;
} Triangle;

/* Solve (I + T) x = b in place. */
static void substitute(long count, const Triangle *triangle, double *x)
{
    const int *order = triangle->order, *starts = triangle->starts, *columns = triangle->columns;
    const double *values = triangle->values;
    for (long row = 0; row < count; row++) {
        Group sums[PARTS][LANES / GROUP] = {0};
        for (long k = starts[row]; k < starts[row + 1]; k++) {
            const Group *other = (const Group *)(x + (long)LANES * columns[k]);
            UNROLL for (int part = 0; part < PARTS; part++) {
                UNROLL for (int group = 0; group < LANES / GROUP; group++)
                    sums[part][group] += values[PARTS * k + part] * other[group];
            }
        }
        Group *own = (Group *)(x + (long)LANES * order[row]);
        UNROLL for (int group = 0; group < LANES / GROUP; group++)
            own[group] -= sums[0][group];
#if PARTS == 2
        Group copy[LANES / GROUP];
        UNROLL for (int group = 0; group < LANES / GROUP; group++)
            copy[group] = sums[1][group];
        for (int re = 0, im = FIELDS; re < FIELDS; re++, im++) {
            ((double *)own)[re] += ((const double *)copy)[im];
            ((double *)own)[im] -= ((const double *)copy)[re];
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
