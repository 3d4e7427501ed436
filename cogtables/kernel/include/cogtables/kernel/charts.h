/* The one list of charts. To add one, include its header here and give it a line in COG_CHARTS.
 * The header defines, with its own name for NAME:
 *
 *   cog_NAME_assemble   points a table at the arrays of a file, or returns 0 if they do not fit
 *   cog_NAME_densities  gives the densities of a block of hits, with their gradients if asked
 *   cog_NAME_cdfs       gives their distribution functions */
#include "mixture.h"
#include "general.h"
#include "plain.h"

#ifndef COG_CHARTS
#define COG_CHARTS(CHART)                                                                          \
    CHART(COG_GAUSSIAN, gaussian)                                                                  \
    CHART(COG_GENERAL, general)                                                                    \
    CHART(COG_PLAIN, plain)                                                                        \
    CHART(COG_MIXTURE, mixture)

#define COG_CHART(number, name) number,
typedef enum { COG_CHARTS(COG_CHART) } cog_chart;
#undef COG_CHART

/* Point `table` at the arrays, which must outlive it. Returns 0 if they do not fit the chart. */
static inline int cog_assemble(cog_table *table, const char *chart, cog_arrays all) {
    int estimators = 0;
    memset(table, 0, sizeof *table);
    for (int e = 0; e < COG_ESTIMATORS; e++) {
        const cog_array *bound = cog_find(all, "bounds", cog_estimator_name(e));
        table->bounds[e] = (const cog_bound *)cog_doubles(bound, 4, 0);
        if (bound && !table->bounds[e]) return 0;
        estimators += bound != NULL;
    }
#define COG_CHART(number, name)                                                                    \
    if (strcmp(chart, #name) == 0) {                                                               \
        table->chart = number;                                                                     \
        return estimators && cog_##name##_assemble(table, all);                                    \
    }
    COG_CHARTS(COG_CHART)
#undef COG_CHART
    return 0;
}
#endif

#define cog_chart_densities COG_NAME(chart_densities)
#define cog_chart_cdfs COG_NAME(chart_cdfs)

COG_INLINE void cog_chart_densities(const cog_table *table, cog_estimator estimator,
                                    cog_block *block, int gradient, cog_density *out) {
#define COG_CHART(number, name)                                                                    \
    if (table->chart == number) cog_##name##_densities(table, estimator, block, gradient, out);
    COG_CHARTS(COG_CHART)
#undef COG_CHART
}

COG_INLINE void cog_chart_cdfs(const cog_table *table, cog_estimator estimator, cog_block *block,
                               vec *out) {
#define COG_CHART(number, name)                                                                    \
    if (table->chart == number) cog_##name##_cdfs(table, estimator, block, out);
    COG_CHARTS(COG_CHART)
#undef COG_CHART
}
