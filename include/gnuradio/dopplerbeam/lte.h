// The inner loops of the LTE downlink's receiver. waveforms/lte/reference.py has their plain forms.
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>

namespace gr::dopplerbeam::lte {

using Complex = std::complex<float>;

// Both sizes of a cut are multiples of this, the widest vector's lanes.
constexpr size_t kSizeMultiple = 16;

struct Stream {
    const Complex* samples;  // (count, antennas)
    size_t count, antennas;
    const Complex* dc;  // (antennas), taken off each sample
};

struct Cut {
    size_t subframes, symbols;
    size_t length, size;    // samples in a symbol's body, in the stream and in the result
    const double* windows;  // (subframes, symbols) where the bodies begin, between samples too
    double phase, cycles;   // of the carrier: in turns at sample 0, and in turns a sample
    double stretch;         // the share by which each symbol is too long
    size_t probes;
    const int32_t* places;  // (probes) in a flattened (symbols, size) grid
    Complex* samples;       // (subframes, symbols, size, antennas)
    Complex* probed;        // (subframes, probes, antennas) the cells at those places
    Complex* means;         // (antennas) over the bodies, without the DC
    float* weights;  // (antennas) one over the sum of powers that all would have, were they as this
                     // one
};

// Cuts symbols, without the carrier and with their timing made exact.
void cut(const Stream& stream, const Cut& cut);

// The cells that show a cell's timing: `rows` combs of reference signals, and then the SSS.
struct Probes {
    size_t subframes, rows, comb, secondary, antennas;
    Complex* channel;        // (subframes, rows * comb + secondary, antennas): cells on the way in
    const Complex* inverse;  // (subframes, rows * comb + secondary) of what was sent there
    const float* weights;    // (antennas)
};

// Turns the cells into the channel. A term is the weighted sum over the antennas of a reference
// signal's channel times its lower neighbour's conjugate.
//   sums, powers: (subframes) of the terms, and of their squared sizes
void hear(const Probes& probes, std::complex<double>* sums, double* powers);

// The weighted power of the first subframe's SSS behind each column of (secondary, ticks) `echoes`.
// `ticks` is a multiple of kSizeMultiple.
void profile(const Probes& probes, const Complex* echoes, size_t ticks, float* powers);

// The sum of weight * conj(x[n]) * x[n + lag] over the antennas, and over `length` samples n from
// each of `starts`, rounded and moved by `shift`.
std::complex<double> correlate(const Stream& stream, const float* weights, const double* starts,
                               int64_t shift, size_t runs, size_t length, size_t lag);

// A subframe's (ports, count) cells as each port's matched filter gives them, and their variances.
struct Matched {
    const Complex* cells;
    const float* variances;
    size_t ports, count;
};

// Undoes transmit diversity (TS 36.211, 6.3.4.3) at `count` places, a multiple of two if there are
// several ports. An output is gain * symbol, and noise of variance gain.
void combine(const Matched& matched, const int32_t* places, size_t count, Complex* outputs,
             float* gains);

// Sums over the cells of kind 0 and of kind 1, in `sums`: of |output|^2 / gain - 1, of the gain,
// and of 1.
void power_sums(const Complex* outputs, const float* gains, const uint8_t* kinds, size_t count,
                double (&sums)[2][3]);

// Turns outputs and gains into cells and variances, for symbols of their kind's amplitude.
void equalise(Complex* outputs, float* gains, const uint8_t* kinds, size_t count,
              const float (&amplitudes)[2]);

// Adds each bit's max-log likelihood ratio to its place in `heard`. It is positive for a 1, once
// the bit of `scrambling` has been taken off.
//   scrambling, places: (count, depth), for a depth of 2, 4 or 6
void demodulate(const Complex* cells, const float* variances, size_t count, size_t depth,
                const uint8_t* scrambling, const int32_t* places, float* heard);

}  // namespace gr::dopplerbeam::lte
