// The tracking receiver's work on one frame. dsp/tracking/reference.py does the same plainly, and
// dsp/tracking/model.py explains the tables.
#pragma once

#include <atomic>
#include <complex>
#include <cstddef>
#include <memory>

namespace gr::dopplerbeam::tracking {

using Complex = std::complex<float>;

// The number of beams must be a multiple of this.
constexpr size_t kMaxLanes = 16;

// The columns of Results::totals.
enum Column : size_t {
    kEnergy,
    kMisfit,
    kError,
    kDopplerPull,
    kOffsetPull,
    kPhaseDrift,
    kPower,
    kFirstMoment,
    kSecondMoment,
    kTotals
};

struct Settings {
    size_t antennas, subcarriers, symbols, beams, taps;
    size_t block;       // symbols that share an estimate: 2 to `symbols`
    size_t weightings;  // `block` if there are solver steps, else 1
    double period;      // of the symbols, in units of one without its prefix
    float noise;
    float level_step;  // the constellation
    size_t levels, axes;
    size_t solver_steps, refinements, passes, extra_passes;
};

struct Tables {
    const Complex* steering;   // (antennas, beams); mirrored antennas must be conjugates
    const float* cosines;      // (beams)
    const float* weights;      // (weightings, antennas)
    const float* grams;        // (weightings, beams, beams), in the basis where they are real
    const float* modes;        // (block, beams, beams), in the same basis
    const float* gains;        // (block, taps, beams)
    const float* damping;      // (block, taps, beams)
    const float* leverage;     // (block, subcarriers)
    const float* self_noise;   // (block, subcarriers)
    const float* tap_vectors;  // (subcarriers, taps)
    const Complex* tap_phase;  // (subcarriers)
    const float* ridge;        // (taps)
    const Complex* grid;       // (symbols, subcarriers); NaN marks a data cell
};

// The tables, copied into the layout that the kernel reads.
struct Plan;
std::shared_ptr<const Plan> make_plan(const Settings& settings, const Tables& tables);
size_t data_cells(const Plan& plan);

struct Batch {
    size_t frames;
    const Complex* samples;  // (frames, symbols, subcarriers, antennas)
    size_t frame_step, symbol_step;
    const Complex* scales;      // (antennas)
    const double* frequencies;  // (frames, 2): doppler and offset
    const bool* measured;       // (frames)
};

struct Results {
    Complex* cells;     // (frames, data cells)
    float* variances;   // (frames, data cells)
    float* totals;      // (frames, kTotals)
    float* antennas;    // (frames, 3, antennas)
    float* delays;      // (frames, taps, taps)
    Complex* channels;  // (frames, symbols, taps, beams), or null
};

// Tracks frame `next`++ until none is left. Threads may share a batch by sharing `next`.
void track(const Plan& plan, const Batch& batch, const Results& results, std::atomic<size_t>& next);

}  // namespace gr::dopplerbeam::tracking
