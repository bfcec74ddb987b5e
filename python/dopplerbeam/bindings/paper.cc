#include <gnuradio/dopplerbeam/paper.h>

#include <algorithm>

#include "arrays.h"

namespace gr::dopplerbeam::bindings {
namespace {

using paper::Complex;
using Array = py::array;
using Release = py::gil_scoped_release;

void check(bool holds, const char* message) {
    if (!holds) throw py::value_error(message);
}

template <typename T>
paper::Symbols<T> symbols_at(T* data, const Array& array) {
    const bool pilots = array.ndim() == 3;
    const auto length = [&](py::ssize_t axis) { return static_cast<size_t>(array.shape(axis)); };
    const paper::Symbols<T> symbols{data,
                                    length(0),
                                    pilots ? 1 : length(1),
                                    length(array.ndim() - 2),
                                    length(array.ndim() - 1),
                                    step(array, 0),
                                    pilots ? 0 : step(array, 1)};
    check(symbols.symbols && symbols.samples && symbols.width,
          "only the axis of frames may be empty");
    return symbols;
}

paper::Input symbols_of(const Array& array, const char* name) {
    return symbols_at(input<Complex>(array, name, {kAny, kAny, kAny, kAny}, 2), array);
}

paper::Input pilots_of(const Array& array, const char* name) {
    return symbols_at(input<Complex>(array, name, {kAny, kAny, kAny}, 1), array);
}

// Checks that a count of branches fills whole blocks and holds `beams` beams.
py::ssize_t padded(size_t branches, size_t beams = 1) {
    check(branches % paper::kBranchBlock == 0 && branches >= beams,
          "the branches must be a multiple of 16, and no fewer than the antennas");
    return branches;
}

const Complex* steering_of(const Array& steering, py::ssize_t antennas) {
    const Complex* rows =
        input<Complex>(steering, "steering", {steering.size() ? antennas : 0, antennas});
    return steering.size() ? rows : nullptr;
}

paper::Pilot pilot_of(const Array& cells, const Array& whitening, py::ssize_t taps,
                      py::ssize_t samples) {
    check(taps >= 1 && taps <= samples, "taps must be from 1 to the number of subcarriers");
    const Complex* rows = input<Complex>(whitening, "whitening", {kAny, taps});
    const size_t rank = whitening.shape(0), count = taps;
    return {input<Complex>(cells, "pilot", {samples}), rank ? rows : nullptr, count,
            rank ? rank : count};
}

paper::Curves curves_of(const Array& curves, const Array& cosines, float span) {
    const float* coefficients = input<float>(curves, "curves", {kAny, kAny, kAny});
    const size_t frames = curves.shape(0), terms = curves.shape(1), branches = curves.shape(2);
    check(terms > 0, "curves must have a term");
    return {coefficients, input<float>(cosines, "cosines", {padded(branches)}),
            frames,       terms,
            branches,     span};
}

void levels(const Array& pilots, Array& out) {
    const auto in = pilots_of(pilots, "pilots");
    float* to = output<float>(out, "out", {pilots.shape(0), pilots.shape(2)});
    const Release release;
    paper::levels(in, to);
}

void beamform(const Array& symbols, const Array& weights, const Array& steering, Array& beams) {
    const auto in = symbols_of(symbols, "symbols");
    const py::ssize_t* shape = symbols.shape();
    const Complex* factors = input<Complex>(weights, "weights", {shape[0], shape[3]});
    const Complex* rows = steering_of(steering, shape[3]);
    const auto out =
        symbols_at(output<Complex>(beams, "beams", {shape[0], shape[1], shape[2], kAny}, 2), beams);
    padded(out.width, in.width);
    const Release release;
    paper::beamform(in, factors, rows, out);
}

void compensate(const Array& beams, const Array& frequencies, size_t prefix, Array& out) {
    const auto in = symbols_of(beams, "beams");
    const py::ssize_t* shape = beams.shape();
    const float* removed = input<float>(frequencies, "frequencies", {shape[0], padded(in.width)});
    const auto to =
        symbols_at(output<Complex>(out, "out", {shape[0], shape[1], shape[2], shape[3]}, 2), out);
    const Release release;
    paper::compensate(in, removed, prefix, to);
}

void cost_curves(const Array& beams, const Array& pilot, const Array& whitening, py::ssize_t taps,
                 const Array& mixing, Array& curves, Array& energies) {
    const auto in = pilots_of(beams, "beams");
    const auto model = pilot_of(pilot, whitening, taps, in.samples);
    const float* mix = input<float>(mixing, "mixing", {kAny, paper::kNodePairs});
    const py::ssize_t frames = in.frames, terms = mixing.shape(0), branches = padded(in.width);
    float* series = output<float>(curves, "curves", {frames, terms, branches});
    float* totals = output<float>(energies, "energies", {frames, branches});
    const Release release;
    paper::cost_curves(in, model, mix, terms, series, totals);
}

void scan(const Array& curves, const Array& cosines, float span, const Array& trials, size_t spare,
          float prior_std, float noise_floor, Array& point) {
    const auto in = curves_of(curves, cosines, span);
    const float* tried = input<float>(trials, "trials", {kAny, 2});
    const size_t count = trials.shape(0);
    float* points = output<float>(point, "point", {curves.shape(0), 2});
    const Release release;
    paper::scan(in, {spare, noise_floor, prior_std}, tried, count, points);
}

void newton_step(const Array& curves, const Array& cosines, float span, size_t spare,
                 float prior_std, float noise_floor, float longest, float max_doppler, Array& point,
                 Array& information, Array& noise, Array& costs) {
    const auto in = curves_of(curves, cosines, span);
    const py::ssize_t frames = in.frames;
    float* points = output<float>(point, "point", {frames, 2});
    float* matrices = output<float>(information, "information", {frames, 2, 2});
    float* powers = output<float>(noise, "noise", {frames});
    float* left = output<float>(costs, "costs", {frames, curves.shape(2)});
    const Release release;
    paper::newton_step(in, {spare, noise_floor, prior_std}, longest, max_doppler, points, matrices,
                       powers, left);
}

void subarray_fit(const Array& pilots, const Array& weights, const Array& steering,
                  const Array& frequencies, const Array& pilot, const Array& whitening,
                  py::ssize_t taps, Array& explained) {
    const auto in = pilots_of(pilots, "pilots");
    const py::ssize_t frames = in.frames, antennas = in.width;
    const Complex* factors = input<Complex>(weights, "weights", {frames, antennas});
    const Complex* rows = steering_of(steering, antennas);
    const float* removed = input<float>(frequencies, "frequencies", {frames, kAny});
    const size_t branches = padded(frequencies.shape(1), antennas);
    const auto model = pilot_of(pilot, whitening, taps, in.samples);
    Complex* forms = output<Complex>(explained, "explained", {frames, kAny, kAny});
    const py::ssize_t subarrays = explained.shape(1);
    check(subarrays && subarrays == explained.shape(2) && antennas % subarrays == 0,
          "explained must hold square matrices whose size divides the antennas");
    const Release release;
    paper::subarray_fit(in, factors, rows, removed, branches, model, subarrays, forms);
}

paper::Probes probes_of(const Array& curves, const Array& weights, const Array& steering) {
    const float* series = input<float>(curves, "probes", {kAny, kAny, kAny});
    const Complex* factors = input<Complex>(weights, "weights", {curves.shape(0), kAny});
    const Complex* columns = input<Complex>(steering, "steering", {weights.shape(1), kAny});
    const size_t frames = curves.shape(0), terms = curves.shape(1), probes = curves.shape(2);
    const size_t antennas = weights.shape(1), branches = padded(steering.shape(1), antennas);
    check(terms && antennas && probes >= antennas * antennas,
          "probes must hold a curve for each pair of antennas");
    return {series, factors, columns, frames, terms, probes, antennas, branches};
}

void pair_curves(const Array& probes, const Array& weights, const Array& steering,
                 const Array& probed, Array& curves, Array& energies) {
    const auto in = probes_of(probes, weights, steering);
    const py::ssize_t frames = in.frames, terms = in.terms, branches = in.branches;
    const float* totals = input<float>(probed, "probed", {frames, probes.shape(2)});
    float* series = output<float>(curves, "curves", {frames, terms, branches});
    float* sums = output<float>(energies, "energies", {frames, branches});
    const Release release;
    paper::pair_curves(in, totals, series, sums);
}

void pair_form(const Array& probes, const Array& weights, const Array& steering,
               const Array& frequencies, float span, Array& forms) {
    const auto in = probes_of(probes, weights, steering);
    const py::ssize_t frames = in.frames;
    const float* removed = input<float>(frequencies, "frequencies", {frames, steering.shape(1)});
    Complex* out = output<Complex>(forms, "forms", {frames, kAny, kAny});
    const py::ssize_t subarrays = forms.shape(1);
    check(subarrays && subarrays == forms.shape(2) && in.antennas % subarrays == 0,
          "forms must hold square matrices whose size divides the antennas");
    const Release release;
    paper::pair_form(in, removed, span, subarrays, out);
}

void least_mode(const Array& matrices, Array& modes) {
    Complex* out = output<Complex>(modes, "modes", {kAny, kAny});
    const py::ssize_t frames = modes.shape(0), size = modes.shape(1);
    const Complex* in = input<Complex>(matrices, "matrices", {frames, size, size});
    const Release release;
    paper::least_mode(in, frames, size, out);
}

void combine(const Array& beams, const Array& pilot, const Array& whitening, py::ssize_t taps,
             Array& sums, Array& power, Array& residual) {
    const auto in = symbols_of(beams, "beams");
    padded(in.width);
    const py::ssize_t* shape = beams.shape();
    const auto model = pilot_of(pilot, whitening, taps, shape[2]);
    Complex* combined = output<Complex>(sums, "sums", {shape[0], shape[1], shape[2]});
    float* powers = output<float>(power, "power", {shape[0], shape[2]});
    float* left = output<float>(residual, "residual", {shape[0]});
    const Release release;
    paper::combine(in, model, combined, powers, left);
}

void steer_and_combine(const Array& symbols, const Array& weights, const Array& steering,
                       const Array& frequencies, size_t prefix, const Array& pilot,
                       const Array& whitening, py::ssize_t taps, Array& sums, Array& power,
                       Array& residual) {
    const auto in = symbols_of(symbols, "symbols");
    const py::ssize_t* shape = symbols.shape();
    const paper::Beams bank{input<Complex>(weights, "weights", {shape[0], shape[3]}),
                            steering_of(steering, shape[3]),
                            input<float>(frequencies, "frequencies", {shape[0], kAny}),
                            static_cast<size_t>(padded(frequencies.shape(1), in.width)), prefix};
    const auto model = pilot_of(pilot, whitening, taps, shape[2]);
    Complex* combined = output<Complex>(sums, "sums", {shape[0], shape[1], shape[2]});
    float* powers = output<float>(power, "power", {shape[0], shape[2]});
    float* left = output<float>(residual, "residual", {shape[0]});
    const Release release;
    paper::steer_and_combine(in, bank, model, combined, powers, left);
}

void match_known(const Array& beams, const Array& pilot, const Array& whitening, py::ssize_t taps,
                 const Array& known, Array& matches) {
    const auto in = symbols_of(beams, "beams");
    const py::ssize_t* shape = beams.shape();
    const auto model = pilot_of(pilot, whitening, taps, shape[2]);
    const Complex* cells = input<Complex>(known, "known", {shape[1], shape[2]});
    Complex* out = output<Complex>(matches, "matches", {shape[0], shape[1], padded(in.width)});
    const Release release;
    paper::match_known(in, model, cells, out);
}

void equalise(const Array& sums, const Array& scales, const Array& predicted, const Array& phasors,
              const Array& data_mask, float step, size_t amplitudes, size_t axes, float least_gain,
              float unknown_variance, Array& cells, Array& variances, Array& errors) {
    const Complex* combined = input<Complex>(sums, "sums", {kAny, kAny, kAny});
    const py::ssize_t frames = sums.shape(0), symbols = sums.shape(1), subcarriers = sums.shape(2);
    const paper::Sums in{combined,
                         input<float>(scales, "scales", {frames, subcarriers}),
                         input<float>(predicted, "predicted", {frames, subcarriers}),
                         input<Complex>(phasors, "phasors", {frames, symbols}),
                         input<bool>(data_mask, "data_mask", {symbols, subcarriers}),
                         static_cast<size_t>(frames),
                         static_cast<size_t>(symbols),
                         static_cast<size_t>(subcarriers)};
    const py::ssize_t count = std::count(in.data_mask, in.data_mask + data_mask.size(), true);
    Complex* out = output<Complex>(cells, "cells", {frames, count});
    float* spreads = output<float>(variances, "variances", {frames, count});
    float* means = output<float>(errors, "errors", {frames});
    const Release release;
    paper::equalise(in, {step, amplitudes, axes}, least_gain, unknown_variance, out, spreads,
                    means);
}

// The rest are too short to be worth releasing the GIL for.

void unit_weights(const Array& levels, const Array& inverse_gains, double silence, Array& weights) {
    const float* in = input<float>(levels, "levels", {kAny, kAny});
    const py::ssize_t frames = levels.shape(0), antennas = levels.shape(1);
    paper::unit_weights(in, input<Complex>(inverse_gains, "inverse_gains", {antennas}), frames,
                        antennas, silence, output<Complex>(weights, "weights", {frames, antennas}));
}

paper::Subarrays subarrays_of(const Array& weights, const Array& forms) {
    const Complex* factors = input<Complex>(weights, "weights", {kAny, kAny});
    require<Complex>(forms, "forms", {weights.shape(0), kAny, kAny});
    const size_t frames = weights.shape(0), antennas = weights.shape(1), count = forms.shape(1);
    check(count && forms.shape(1) == forms.shape(2) && antennas % count == 0,
          "forms must hold square matrices whose size divides the antennas");
    return {factors, frames, antennas, count};
}

void even_form(const Array& costs, const Array& weights, Array& forms, Array& scales) {
    const auto array = subarrays_of(weights, forms);
    const py::ssize_t frames = array.frames, count = array.count;
    paper::even_form(input<Complex>(costs, "costs", {frames, count, count}), array,
                     static_cast<Complex*>(forms.mutable_data()),
                     output<double>(scales, "scales", {frames, count}));
}

void taper(const Array& modes, const Array& forms, const Array& scales, const Array& weights,
           const Array& powers, double leakage, Array& tapered) {
    const auto array = subarrays_of(weights, forms);
    const py::ssize_t frames = array.frames, count = array.count;
    const paper::Tapers tapers{input<double>(powers, "powers", {kAny}),
                               static_cast<size_t>(powers.size()), leakage};
    paper::taper(input<Complex>(modes, "modes", {frames, count}),
                 static_cast<const Complex*>(forms.data()),
                 input<double>(scales, "scales", {frames, count}), array, tapers,
                 output<Complex>(tapered, "tapered", {frames, weights.shape(1)}));
}

void deviations(const Array& point, const Array& information, const Array& noise,
                const Array& costs, const Array& energies, const Array& ring, double rank,
                double prior_std, double order, double near_rest, double leakage,
                double leakage_near_rest, Array& out) {
    const float* left = input<float>(costs, "costs", {kAny, kAny});
    const py::ssize_t frames = costs.shape(0), branches = costs.shape(1);
    const paper::Minima fit{input<float>(point, "point", {frames, 2}),
                            input<float>(information, "information", {frames, 2, 2}),
                            input<float>(noise, "noise", {frames}),
                            left,
                            static_cast<size_t>(frames),
                            static_cast<size_t>(branches)};
    paper::deviations(fit, input<float>(energies, "energies", {frames, branches}),
                      input<std::complex<double>>(ring, "ring", {branches}),
                      {rank, prior_std, order, near_rest, leakage, leakage_near_rest},
                      output<float>(out, "out", {frames, 2}));
}

void unbias(const Array& power, const Array& residual, const Array& leverage,
            const Array& pilot_power, size_t spare, size_t antennas, float least_share,
            float noise_floor, Array& noise, Array& scales, Array& predicted, Array& snr) {
    const float* powers = input<float>(power, "power", {kAny, kAny});
    const py::ssize_t frames = power.shape(0), count = power.shape(1);
    const paper::PilotFits pilot{input<float>(leverage, "leverage", {count}),
                                 input<float>(pilot_power, "pilot_power", {count}),
                                 static_cast<size_t>(count), spare, antennas};
    paper::unbias(powers, input<float>(residual, "residual", {frames}), frames, pilot, least_share,
                  noise_floor, output<float>(noise, "noise", {frames}),
                  output<float>(scales, "scales", {frames, count}),
                  output<float>(predicted, "predicted", {frames, count}),
                  output<double>(snr, "snr", {frames}));
}

}  // namespace
}  // namespace gr::dopplerbeam::bindings

PYBIND11_MODULE(paper, m) {
    using namespace gr::dopplerbeam::bindings;
    m.def("levels", &levels);
    m.def("beamform", &beamform);
    m.def("compensate", &compensate);
    m.def("cost_curves", &cost_curves);
    m.def("scan", &scan);
    m.def("newton_step", &newton_step);
    m.def("subarray_fit", &subarray_fit);
    m.def("pair_curves", &pair_curves);
    m.def("pair_form", &pair_form);
    m.def("least_mode", &least_mode);
    m.def("combine", &combine);
    m.def("steer_and_combine", &steer_and_combine);
    m.def("match_known", &match_known);
    m.def("equalise", &equalise);
    m.def("unit_weights", &unit_weights);
    m.def("even_form", &even_form);
    m.def("taper", &taper);
    m.def("deviations", &deviations);
    m.def("unbias", &unbias);
}
