// What reading and writing files needs beyond Python: a guard for mapped files, and rows of JSON.
#include <gnuradio/dopplerbeam/files.h>

#include <vector>

#include "arrays.h"

namespace {

using namespace gr::dopplerbeam::bindings;
using namespace gr::dopplerbeam::files;
using namespace pybind11::literals;

std::unique_ptr<Guard> guard_of(const py::buffer& mapping) {
    const py::buffer_info bytes = mapping.request();
    return std::make_unique<Guard>(bytes.ptr, bytes.size * bytes.itemsize);
}

template <typename T>
bool read_as(Column::Kind kind, const py::array& array, py::ssize_t rows, Column& column) {
    if (!py::isinstance<py::array_t<T, 0>>(array)) return false;
    require<T>(array, column.name.c_str(), {rows});
    column.kind = kind;
    column.values = array.data();
    return true;
}

py::bytes json_lines_of(const py::dict& table, const py::tuple& exact) {
    std::vector<Column> columns;
    std::vector<py::array> arrays;
    for (const auto& [name, values] : table) {
        const py::array& array = arrays.emplace_back(py::array::ensure(values, py::array::c_style));
        if (!array) throw py::type_error("each column must be an array");
        const py::ssize_t rows = arrays[0].size();
        Column& column = columns.emplace_back();
        column.name = name.cast<std::string>();
        if (!(read_as<double>(exact.contains(name) ? Column::kExact : Column::kDouble, array, rows,
                              column) ||
              read_as<int64_t>(Column::kSigned, array, rows, column) ||
              read_as<uint64_t>(Column::kUnsigned, array, rows, column) ||
              read_as<bool>(Column::kBool, array, rows, column)))
            throw py::type_error(column.name + " must hold doubles, 64-bit integers or bools");
    }
    const size_t rows = arrays.empty() ? 0 : arrays[0].size();
    std::string text;
    {
        py::gil_scoped_release released;
        text = json_lines(columns, rows);
    }
    return py::bytes(text);
}

// In bytes. NumPy takes many times as long to tell an address.
py::ssize_t distance(const py::array& from, const py::array& to) {
    return reinterpret_cast<intptr_t>(to.data()) - reinterpret_cast<intptr_t>(from.data());
}

}  // namespace

PYBIND11_MODULE(files, m) {
    py::class_<Guard>(m, "Guard")
        .def(py::init(&guard_of), "mapping"_a)
        .def_property_readonly("tripped", &Guard::tripped);
    m.def("distance", &distance);
    m.def("json_lines", &json_lines_of, "table"_a, "exact"_a);
}
