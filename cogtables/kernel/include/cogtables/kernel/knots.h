/* B-splines on uneven knots, one point at a time, for the plain chart. */
#ifndef COGTABLES_KERNEL_KNOTS_H
#define COGTABLES_KERNEL_KNOTS_H

/* The `order` B-splines from number `first` on that are not zero at a point, and their slopes. */
typedef struct {
    size_t first, order;
    double weight[4], slope[4];
} cog_basis;

/* The Cox-de Boor recurrence, for a spline with `size` coefficients. */
static inline cog_basis cog_basis_at(cog_knots knots, size_t size, double v) {
    const double *t = knots.at;
    size_t order = knots.count - size, cell = order - 1;
    for (size_t cells = size - cell; cells > 1; cells -= cells / 2)
        if (t[cell + cells / 2] <= v) cell += cells / 2;
    /* A single node says nothing of the slope. */
    cog_basis b = {cell + 1 - order, order, {1, 0, 0, 0}, {NAN, 0, 0, 0}};
    for (size_t degree = 1; degree < order; degree++) {
        double carried = 0, previous = 0;
        for (size_t i = 0; i < degree; i++) {
            double low = t[cell + 1 + i - degree], high = t[cell + 1 + i];
            double share = b.weight[i] / (high - low);
            b.weight[i] = carried + (high - v) * share;
            b.slope[i] = (double)degree * (previous - share);
            carried = (v - low) * share;
            previous = share;
        }
        b.weight[degree] = carried;
        b.slope[degree] = (double)degree * previous;
    }
    return b;
}

#endif
