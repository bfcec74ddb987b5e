#include <gnuradio/dopplerbeam/simd.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

PYBIND11_MODULE(simd, m) {
    using namespace gr::dopplerbeam;
    m.def("instruction_sets", &instruction_sets);
    m.def("instruction_set", &instruction_set);
    m.def("use_instruction_set", &use_instruction_set, pybind11::arg("name"));
}
