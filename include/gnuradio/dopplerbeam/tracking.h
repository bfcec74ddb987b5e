// The tracking receiver's work on one frame. dsp/tracking/reference.py does the same plainly,
// dsp/tracking/tables.py explains the tables, and docs/tracking-equations.md has the equations.
#pragma once

#include <atomic>
#include <complex>
#include <cstddef>
#include <cstdint>
#include <memory>

namespace gr::dopplerbeam::tracking {

using Complex = std::complex<float>;

// The number of beams, and of subcarriers in a band, must be a multiple of this.
constexpr size_t kMaxLanes = 16;

// The columns of Results::totals.
enum Column : size_t {
    kEnergy,
    kResidual,
    kError,
    kDopplerGradient,
    kOffsetGradient,
    kPhaseDrift,
    kPower,
    kFirstMoment,
    kSecondMoment,
    kTotals
};

struct Settings {
    size_t antennas, subcarriers, beams;
    size_t bands, band_width, band_taps;  // each band of subcarriers has taps of its own
    size_t windows, weightings;
    size_t modes;  // of each window
    float noise;
    double doppler;
};

// Below, taps = bands * band_taps.
struct Tables {
    const float* cosines;      // (beams)
    const float* weights;      // (weightings, antennas)
    const float* wiener;       // (windows, taps, modes)
    const float* fresh;        // (windows, taps, modes)
    const float* damping;      // (windows, taps, modes)
    const float* leverage;     // (windows, subcarriers)
    const float* self_noise;   // (windows, subcarriers)
    const float* tap_vectors;  // (bands, band_width, band_taps)
    const Complex* tap_phase;  // (subcarriers)
    const float* ridge;        // (taps)
};

// For work on the beams, which fill a vector's lanes. There are as many modes as beams.
struct BeamTables {
    // Mirrored antennas, and mirrored beams, have conjugate steering. Real matrices then do.
    bool folded;
    const Complex* steering;  // (antennas, beams)
    const float* grams;       // (weightings, beams, beams), real if folded, and else complex
    const float* modes;       // (windows, beams, beams), the same
    // The ICI's terms, for formats with cleanings: none, or a multiple of kMaxLanes.
    size_t terms;
    const Complex* inputs;   // (beams, terms)
    const float* courses;    // (subcarriers, terms) in time
    const Complex* outputs;  // (terms, beams)
};

// For work on the few shapes that a symbol's channel can take on a small array, with subcarriers in
// the lanes. It needs one band, and a multiple of kShapedSubcarriers.
struct ShapeTables {
    size_t count;
    const Complex* shapes;      // (count, antennas, subcarriers) in time
    const Complex* from_beams;  // (beams, count)
    const Complex* grams;       // (weightings, count, count)
    const Complex* modes;       // (windows, beams, modes)
};
constexpr size_t kShapedSubcarriers = 64;

// The tables, copied into the layout that a kernel reads. It serves frames of any format.
struct Plan;
std::shared_ptr<const Plan> make_plan(const Settings&, const Tables&, const BeamTables&);
std::shared_ptr<const Plan> make_plan(const Settings&, const Tables&, const ShapeTables&);

// A channel estimate from the symbols `first` to `last`. A negative `window` means none.
struct Estimate {
    int32_t first, last, window;
};

// One symbol of the first pass, as dsp/tracking/route.py describes it.
struct Step {
    int32_t symbol, neighbour;
    Estimate prediction;
    int32_t carried, weighting;
    Estimate refinement;
};

// dsp/tracking/schedule.py explains the fields from `solver_steps` on.
struct Format {
    size_t symbols, data_cells;
    const double* times;     // (symbols), in lengths of a symbol without its prefix
    const Complex* known;    // (cycle, symbols, subcarriers)
    const uint8_t* bits;     // (symbols, subcarriers): 1, 2, 4, 6 or 8 at a data cell, else 0
    const Step* steps;       // (symbols)
    const Estimate* blocks;  // (block_count)
    size_t block_count;
    size_t solver_steps, refinements, cleanings, passes, extra_passes;
    bool cancels;
    float omitted;
};

struct Batch {
    size_t frames;
    const Complex* samples;  // (frames, symbols, subcarriers, antennas)
    size_t frame_step, symbol_step;
    const int64_t* indices;        // (frames): each one's place in the cycle
    const Complex* prior_means;    // (frames, data cells), or null
    const float* prior_variances;  // the same
    const Complex* scales;         // (antennas)
    const double* offsets;         // (frames): what is left in the samples
    const bool* measured;          // (frames)
};

struct Results {
    Complex* cells;     // (frames, data cells)
    float* variances;   // (frames, data cells)
    float* totals;      // (frames, kTotals)
    float* antennas;    // (frames, 3, antennas)
    float* delays;      // (frames, bands, band_taps, band_taps)
    Complex* channels;  // (frames, symbols, taps, beams), or null
};

// Tracks frame `next`++ until none is left. Threads may share a batch by sharing `next`.
void track(const Plan& plan, const Format& format, const Batch& batch, const Results& results,
           std::atomic<size_t>& next);

}  // namespace gr::dopplerbeam::tracking
