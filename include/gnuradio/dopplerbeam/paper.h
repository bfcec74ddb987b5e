// The inner loops of the paper's receivers. Arrays are row-major and packed unless a step is given.
// Frequencies are in subcarrier spacings.
#pragma once

#include <complex>
#include <cstddef>

namespace gr::dopplerbeam::paper {

using Complex = std::complex<float>;

// Every count of branches is a multiple of this. Those past the last beam are silent.
constexpr size_t kBranchBlock = 16;
// The cost curves come from fits at -2.5, -2, ..., 2.5 subcarrier spacings.
constexpr size_t kNodes = 11;
constexpr size_t kNodePairs = kNodes * (kNodes + 1) / 2;

// (frames, symbols, samples, width) time samples of antennas or of branches. Steps count elements.
template <typename T>
struct Symbols {
    T* data;
    size_t frames, symbols, samples, width;
    size_t frame_step, symbol_step;

    T* at(size_t frame, size_t symbol) const {
        return data + frame * frame_step + symbol * symbol_step;
    }
    // The symbol that follows that one, or null.
    T* after(size_t frame, size_t symbol) const {
        if (symbol + 1 < symbols) return at(frame, symbol + 1);
        return frame + 1 < frames ? at(frame + 1, 0) : nullptr;
    }
};
using Input = Symbols<const Complex>;
using Output = Symbols<Complex>;

struct Pilot {
    const Complex* cells;  // (samples), in FFT order
    // (rank, taps): makes the echoes orthonormal. Null if they are orthogonal, with rank = taps.
    const Complex* whitening;
    size_t taps, rank;
};

// Each branch's cost as a Chebyshev series in frequency / span.
struct Curves {
    const float* coefficients;  // (frames, terms, branches)
    const float* cosines;       // (branches)
    size_t frames, terms, branches;
    float span;
};

// What turns a cost into a log-probability.
struct Prior {
    size_t spare;       // the noise power is the cost over this,
    float noise_floor;  // but no less than this
    float deviation;    // of doppler and of offset about zero
};

// A square constellation, or BPSK if `axes` is 1.
struct Slicer {
    float step;
    size_t amplitudes, axes;
};

// (frames, width) root mean square of each antenna in symbol 0, on any scale.
void levels(const Input& symbols, float* out);

// Multiplies the antennas by (frames, antennas) `weights`, then by the rows of (antennas, antennas)
// `steering`, or takes their unscaled DFT if that is null.
void beamform(const Input& symbols, const Complex* weights, const Complex* steering,
              const Output& beams);

// Removes (frames, branches) `frequencies`, counting time from the first sample. May work in place.
void compensate(const Input& beams, const float* frequencies, size_t prefix, const Output& out);

// From symbol 0: (frames, branches) `energies`, and (frames, terms, branches) `curves` of what no
// channel explains. `mixing` (terms, kNodePairs) maps the inner products of the nodes' fits to
// terms.
void cost_curves(const Input& beams, const Pilot& pilot, const float* mixing, size_t terms,
                 float* curves, float* energies);

// Moves each of (frames, 2) `points`, doppler and offset, by the most probable of (count, 2)
// `trials`.
void scan(const Curves& curves, const Prior& prior, const float* trials, size_t count,
          float* points);

// Moves each point by Newton's step, at most `longest` on either axis and to a doppler within
// `max_doppler`. For where it was, gives the (frames, 2, 2) inverse covariance, the (frames) noise
// power and the (frames, branches) costs.
void newton_step(const Curves& curves, const Prior& prior, float longest, float max_doppler,
                 float* points, float* information, float* noise, float* costs);

// (frames, subarrays, subarrays): the energy of symbol 0 that channels explain at (frames,
// branches) `frequencies`, as a quadratic form in factors on each subarray's `weights`.
void subarray_fit(const Input& symbols, const Complex* weights, const Complex* steering,
                  const float* frequencies, size_t branches, const Pilot& pilot, size_t subarrays,
                  Complex* explained);

// The curves of probing beams, and the beams that are wanted. Probe i * antennas + j is antenna i
// alone if j = i, antennas i and j added if i < j, and antenna j plus sqrt(-1) times antenna i if
// not.
struct Probes {
    const float* curves;      // (frames, terms, probes)
    const Complex* weights;   // (frames, antennas)
    const Complex* steering;  // (antennas, branches), zero past as many beams as antennas
    size_t frames, terms, probes, antennas, branches;
};

// What `cost_curves` gives for those beams, given the probes' (frames, probes) energies too.
void pair_curves(const Probes& probes, const float* probed, float* curves, float* energies);

// (frames, subarrays, subarrays): the beams' whole cost at (frames, branches) `frequencies`, as a
// quadratic form in factors on each subarray's weights.
void pair_form(const Probes& probes, const float* frequencies, float span, size_t subarrays,
               Complex* forms);

// (frames, size) unit eigenvectors, of any phase, for the least eigenvalue of each of (frames,
// size, size) Hermitian `matrices`.
void least_mode(const Complex* matrices, size_t frames, size_t size, Complex* modes);

// Fits each branch's channel to symbol 0, and sums over the branches: conjugate channel times cell
// (frames, symbols, samples; zero in symbol 0), the channel's power (frames, samples), and the
// energy that the fit leaves (frames).
void combine(const Input& beams, const Pilot& pilot, Complex* sums, float* power, float* residual);

// The arguments of `beamform` and `compensate`.
struct Beams {
    const Complex *weights, *steering;
    const float* frequencies;
    size_t branches, prefix;
};

// `beamform`, `compensate` and `combine` a symbol at a time, so that no beam leaves the cache.
void steer_and_combine(const Input& symbols, const Beams& bank, const Pilot& pilot, Complex* sums,
                       float* power, float* residual);

// (frames, symbols, branches) correlations of the cells with the channel times (symbols, samples)
// `known`.
void match_known(const Input& beams, const Pilot& pilot, const Complex* known, Complex* matches);

// The combiner's sums, and what scales them to the constellation.
struct Sums {
    const Complex* sums;     // (frames, symbols, subcarriers)
    const float* scales;     // (frames, subcarriers)
    const float* predicted;  // (frames, subcarriers) error power after scaling
    const Complex* phasors;  // (frames, symbols)
    const bool* data_mask;   // (symbols, subcarriers)
    size_t frames, symbols, subcarriers;
};

// (frames, data cells) cells and variances, and each frame's mean squared distance to the nearest
// points. Each symbol's real gain, from `least_gain` to 1, is fitted to those points and undone.
// A cell whose power or variance reaches `unknown_variance`, or is not finite, becomes zero.
void equalise(const Sums& sums, const Slicer& slicer, float least_gain, float unknown_variance,
              Complex* cells, float* variances, float* errors);

// (frames, antennas) weights that undo the gains and give beams of unit power. They are zero for an
// antenna of level zero, and for a frame whose level is not above `silence`.
void unit_weights(const float* levels, const Complex* inverse_gains, size_t frames, size_t antennas,
                  double silence, Complex* weights);

struct Subarrays {
    const Complex* weights;  // (frames, antennas)
    size_t frames, antennas, count;
};

// Scales (frames, count, count) `costs` to `forms` in which each subarray passes the same noise,
// and a silent one costs the most. Its entry of the (frames, count) `scales` is zero.
void even_form(const Complex* costs, const Subarrays& array, Complex* forms, double* scales);

struct Tapers {
    const double* powers;  // of a mode's magnitudes; the last is 1
    size_t count;
    double leakage;  // the weight of a cost above the mode's own
};

// The weights times the (frames, count) `modes` of `even_form`, each with its best taper.
void taper(const Complex* modes, const Complex* forms, const double* scales, const Subarrays& array,
           const Tapers& tapers, Complex* tapered);

// The results of `newton_step`.
struct Minima {
    const float *point, *information, *noise, *costs;
    size_t frames, branches;
};

struct Doubt {
    double rank, prior_std, order, near_rest, leakage, leakage_near_rest;
};

// (frames, 2) standard deviations of doppler and offset. `ring` is (branches): each searched one's
// phase step from antenna to antenna, and otherwise zero.
void deviations(const Minima& fit, const float* energies, const std::complex<double>* ring,
                const Doubt& doubt, float* out);

struct PilotFits {
    const float *leverage, *power;  // (subcarriers)
    size_t subcarriers, spare, antennas;
};

// From the `power` and `residual` of `combine`: each frame's noise and SNR, and the (frames,
// subcarriers) `scales` and `predicted` variances for `equalise`.
void unbias(const float* power, const float* residual, size_t frames, const PilotFits& pilot,
            float least_share, float noise_floor, float* noise, float* scales, float* predicted,
            double* snr);

}  // namespace gr::dopplerbeam::paper
