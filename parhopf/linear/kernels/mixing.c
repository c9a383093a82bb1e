/* A small dense matrix along the middle axis of an array, whose last axis has FIELDS numbers.
 *
 * The array holds numbers of the type SOURCE, and the result those of the type TARGET. Sums are in double precision.
 */

#define UNROLL _Pragma("GCC unroll 64")
#define FOURS (FIELDS / 4)

typedef SOURCE Source __attribute__((vector_size(4 * sizeof(SOURCE)), aligned(sizeof(SOURCE)), may_alias));
typedef TARGET Target __attribute__((vector_size(4 * sizeof(TARGET)), aligned(sizeof(TARGET)), may_alias));
typedef double Four __attribute__((vector_size(32)));

void mix(long count, const double *restrict matrix, const Source *restrict x, Target *restrict result)
{
    for (long i = 0; i < count; i++) {
        for (int four = 0; four < FOURS; four++) {
            Four sums[ROWS] = {0};
            UNROLL for (int column = 0; column < COLUMNS; column++) {
                const Four given = __builtin_convertvector(x[FOURS * (COLUMNS * i + column) + four], Four);
                UNROLL for (int row = 0; row < ROWS; row++)
                    sums[row] += matrix[COLUMNS * row + column] * given;
            }
            UNROLL for (int row = 0; row < ROWS; row++)
                result[FOURS * (ROWS * i + row) + four] = __builtin_convertvector(sums[row], Target);
        }
    }
}
