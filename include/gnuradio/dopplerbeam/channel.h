// The emulator's kernels. Arrays are row-major, and shapes are given beside each pointer.
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>

namespace gr::dopplerbeam::channel {

using Complex = std::complex<float>;

// Within a segment of time, each tap is the polynomial through its values at this many knots.
// They are Chebyshev's nodes, in rising order.
constexpr size_t kKnots = 6;

struct Paths {
    const Complex* gains;  // (taps, paths)
    const double* along;   // (taps, paths): cosine of the angle from the direction of travel
    const float* across;   // (taps, paths): sine of that angle
    size_t taps;
    size_t paths;
};

// Sums each tap's paths at every antenna and knot. Lengths are in wavelengths.
// Array.steering is its reference, but too slow for paths that are new in every frame.
void sum_paths(const Paths& paths,
               const float* positions,  // (2, antennas): along the track, and across it
               size_t antennas,
               const double* travelled,  // (segments, kKnots)
               size_t segments,
               Complex* knots);  // (segments, kKnots, taps, antennas)

// Samples `first` to `first` + `count` of a segment, over which the taps follow their knots.
struct Segment {
    const Complex* knots;  // (kKnots, taps, antennas)
    const Complex* gains;  // (antennas)
    size_t taps, antennas, length, first, count;
};

// Passes each tap's delayed signal through the taps, and turns the sum.
void mix_taps(const Segment& segment,
              const Complex* const* signals,  // (taps) of (count)
              const Complex* turns,           // (count)
              bool add,                       // to what `out` holds
              Complex* out);                  // (count, antennas)

// Sample n is exp(j 2 pi (phase + step n)).
void oscillate(double phase, double step, size_t count, Complex* out);

constexpr size_t kLags = 48;

// Sample n is the sum over i of weights[i] signal[n + i]. A part that is not finite becomes 0.
void interpolate(const Complex* signal,  // (count + kLags - 1)
                 const float* weights,   // (kLags)
                 size_t count, Complex* out);

// Adds circular Gaussian noise that depends only on `key` and on the place in the stream.
void add_noise(uint64_t key, uint64_t first_sample,
               const float* deviations,  // (antennas): square root of the noise power
               size_t antennas, size_t samples,
               Complex* stream);  // (samples, antennas)

}  // namespace gr::dopplerbeam::channel
