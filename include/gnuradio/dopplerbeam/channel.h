// The emulator's kernels. Arrays are row-major, and shapes are given beside each pointer.
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>

namespace gr::dopplerbeam::channel {

using Complex = std::complex<float>;

// Within a segment of time, each tap is the polynomial through its values at this many knots.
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

// Passes one segment of each tap's delayed signal through the taps.
void mix_taps(const Complex* knots,    // (kKnots, taps, antennas)
              const Complex* gains,    // (antennas)
              const float* basis,      // (samples, kKnots): each knot's share in each sample
              const Complex* signals,  // (taps, samples), rows `signal_step` apart
              size_t signal_step, size_t taps, size_t antennas, size_t samples,
              Complex* out);  // (samples, antennas)

// Adds circular Gaussian noise that depends only on `key` and on the place in the stream.
void add_noise(uint64_t key, uint64_t first_sample,
               const float* deviations,  // (antennas): square root of the noise power
               size_t antennas, size_t samples,
               Complex* stream);  // (samples, antennas)

}  // namespace gr::dopplerbeam::channel
