/* A lookup of one point as a plain C function, for code that numba compiles. This is a part of
 * binding.c. The function touches no Python object, so it needs no GIL. */

static double at_one_point(const holder *held, int isa, int bits, int estimator, int quantity,
                           double x, double a1, double a2, double a3, double sigma1, double sigma2,
                           double sigma3) {
    const cog_input hit[] = {{&x, 0, 64},      {&a1, 0, 64},     {&a2, 0, 64},    {&a3, 0, 64},
                             {&sigma1, 0, 64}, {&sigma2, 0, 64}, {&sigma3, 0, 64}};
    double value;
    float single;
    if (bits == 64) cog_to_doubles(&held->table, isa, estimator, quantity, 1, hit, &value, 1);
    else cog_to_floats(&held->table, isa, estimator, quantity, 1, hit, &single, 1);
    return bits == 64 ? value : single;
}

static PyObject *addresses(PyObject *Py_UNUSED(module), PyObject *handle) {
    holder *held = PyCapsule_GetPointer(handle, "cog_table");
    if (!held) return NULL;
    return Py_BuildValue("NN", PyLong_FromSize_t((size_t)at_one_point), PyLong_FromVoidPtr(held));
}
