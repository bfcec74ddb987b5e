// The matched filter of frames whose data cannot be decided: equations (16) and (17) of
// docs/tracking-equations.md. dsp/tracking/wiener.py makes the tables, and describes them.
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace gr::dopplerbeam::opaque {

using Complex = std::complex<float>;

// The widest vector's lanes. Axes that are called padded are filled up to a multiple with zeros.
constexpr size_t kPadding = 16;
// Over a stretch of so many subcarriers, a few shapes span what all the taps can give.
constexpr size_t kStretch = 32;
// Of a known cell's power, this share counts as noise however clean it is.
constexpr float kLeastNoise = 1e-5f;
// Those of doppler, offset, level and noise: equation (20).
constexpr size_t kScores = 4;
// The variance of a cell of which nothing is known.
constexpr float kErased = 1e6f;

// An axis of "parts" holds the real part and then the imaginary part. "Sounded" counts the symbols
// with known cells, times the antennas.
struct Port {
    size_t rows, comb, quiet;  // symbols with known cells, those cells in each, and their noises
    const int32_t* symbols;    // (rows)
    const int32_t* bins;       // (rows, comb)
    const Complex* inverse;    // (cycle, rows, comb) of the known values
    const float* analysis;     // (rows, comb, parts, padded taps + quiet)
    const float* solver;       // (sounded, sounded, parts, padded taps)
    const float* spreader;     // (antennas, value and slope, sounded, parts, padded symbols)
};

struct Filter {
    size_t symbols, subcarriers, antennas, taps, shapes;
    const float* times;        // (padded symbols)
    const float* weights;      // (antennas, padded symbols)
    const float* scales;       // (antennas); 0 for one that is absent
    const Complex* steadier;   // (antennas, antennas)
    const float* windows;      // (value and slope, subcarriers)
    const float* mixers;       // (stretches, shapes, taps)
    const float* vectors;      // (stretches, kStretch, shapes)
    const Complex* phase;      // (subcarriers)
    const int32_t* starts;     // (symbols + 1): where each one's data cells begin
    const int32_t* bins;       // (data cells)
    const Complex* forms;      // (kScores, sounded, sounded) of the first port
    const float* form_shares;  // (kScores, padded taps)
    std::vector<Port> ports;
};

struct Batch {
    size_t frames;
    const Complex* samples;  // (frames, symbols, subcarriers, antennas)
    const int64_t* indices;  // (frames) in the cycle
    const double* offsets;   // (frames) in subcarrier spacings
    Complex* cells;          // (frames, ports, data cells)
    float* variances;        // the same
    float* powers;           // (frames, whole and noise, antennas) of a known cell, once scaled
    float* misfits;          // (frames)
    float* scores;           // (frames, kScores)
    Complex* taps;           // (frames, symbols, taps, antennas) of the first port, or null
};

void match(const Filter& filter, const Batch& batch);

}  // namespace gr::dopplerbeam::opaque
