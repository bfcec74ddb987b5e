// Shape checks that every binding makes before it hands pointers to a kernel.
#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <complex>
#include <initializer_list>
#include <string>

namespace gr::dopplerbeam::bindings {

namespace py = pybind11;

// In a shape: any length.
constexpr py::ssize_t kAny = -1;

// Raises unless `array` holds T, has `shape`, and is contiguous past its first `strided` axes.
// Nothing is converted, so a kernel never works on a hidden copy.
template <typename T>
void require(const py::array& array, const char* name, std::initializer_list<py::ssize_t> shape,
             int strided = 0) {
    if (!py::isinstance<py::array_t<T, 0>>(array)) {
        throw py::type_error(std::string(name) + " must have dtype " +
                             std::string(py::str(py::dtype::of<T>())));
    }
    bool fits = array.ndim() == static_cast<py::ssize_t>(shape.size());
    for (py::ssize_t axis = 0; fits && axis < array.ndim(); ++axis) {
        fits = shape.begin()[axis] == kAny || shape.begin()[axis] == array.shape(axis);
    }
    if (!fits) {
        std::string wanted;
        for (py::ssize_t length : shape) {
            wanted += wanted.empty() ? "" : ", ";
            wanted += length == kAny ? "any" : std::to_string(length);
        }
        throw py::value_error(std::string(name) + " must have shape (" + wanted + "), not " +
                              std::string(py::str(array.attr("shape"))));
    }
    constexpr py::ssize_t item = sizeof(T);
    py::ssize_t packed = item;
    for (py::ssize_t axis = array.ndim() - 1; axis >= 0 && array.size() > 0; --axis) {
        const py::ssize_t stride = array.strides(axis);
        const bool usable = axis < strided ? stride >= 0 && stride % item == 0 : stride == packed;
        if (!usable && array.shape(axis) > 1) {
            throw py::value_error(std::string(name) + " must be contiguous along axis " +
                                  std::to_string(axis));
        }
        packed *= array.shape(axis);
    }
}

template <typename T>
const T* input(const py::array& array, const char* name, std::initializer_list<py::ssize_t> shape,
               int strided = 0) {
    require<T>(array, name, shape, strided);
    return static_cast<const T*>(array.data());
}

template <typename T>
T* output(py::array& array, const char* name, std::initializer_list<py::ssize_t> shape,
          int strided = 0) {
    require<T>(array, name, shape, strided);
    return static_cast<T*>(array.mutable_data());
}

// The distance between neighbours along `axis`, in elements.
inline size_t step(const py::array& array, int axis) {
    return static_cast<size_t>(array.strides(axis) / array.itemsize());
}

}  // namespace gr::dopplerbeam::bindings
