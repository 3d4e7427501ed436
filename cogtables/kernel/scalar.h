/* A lookup of one point as a plain C function, for code that numba compiles. This is a part of
 * binding.c. The function touches no Python object, so it needs no GIL. */

static double at_one_point(const holder *held, int isa, int estimator, int quantity, double x,
                           double a1, double a2, double a3, double sigma1, double sigma2,
                           double sigma3) {
    cog_hits hit = {{&x, 0},      {&a1, 0},     {&a2, 0},    {&a3, 0},
                    {&sigma1, 0}, {&sigma2, 0}, {&sigma3, 0}};
    double value;
    cog_run(&held->table, isa, estimator, quantity, 1, &hit, &value, 1);
    return value;
}

static PyObject *addresses(PyObject *Py_UNUSED(module), PyObject *handle) {
    holder *held = PyCapsule_GetPointer(handle, "cog_table");
    if (!held) return NULL;
    return Py_BuildValue("NN", PyLong_FromSize_t((size_t)at_one_point), PyLong_FromVoidPtr(held));
}
