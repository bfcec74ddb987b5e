// The inner loops of the LTE downlink's receiver. waveforms/lte/reference.py has their plain forms.
#pragma once

#include <gnuradio/dopplerbeam/turbo.h>

#include <complex>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace gr::dopplerbeam::lte {

using Complex = std::complex<float>;

// A scan transforms segments of so many samples, which lie a hop apart.
constexpr size_t kSegment = 512, kHop = 384;

struct Scan {
    size_t antennas, count, period, trials;  // `count` and `period` are multiples of kHop
    const Complex* samples;                  // (antennas, count + kSegment - kHop)
    const Complex* filters;  // (trials, kSegment) conjugate spectra of up to kSegment - kHop taps
    const float* weights;    // (count)
    float* surface;          // (trials, period)
};

// The power of the correlation with each filter, added over the antennas. It is weighted, and added
// over times that are a period apart. The inverse transform is not scaled.
void scan(const Scan& scan);

// Both sizes of a cut are multiples of this, the widest vector's lanes.
constexpr size_t kSizeMultiple = 16;

struct Stream {
    const Complex* samples;  // (count, antennas)
    size_t count, antennas;
    const Complex* dc;  // (antennas), taken off each sample
};

// What an antenna of this power counts for, so that all count alike and together give 1.
inline float weight_of(float power, size_t antennas) {
    return power > 1e-30f ? 1 / (power * antennas) : 0;
}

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
    Complex* means;         // (subframes, antennas) over the bodies, without the DC
    float* powers;          // (subframes, antennas) likewise
};

// Cuts symbols, without the carrier and with their timing made exact.
void cut(const Stream& stream, const Cut& cut);

// The cells that show a cell's timing: `rows` combs of reference signals, and then the SSS.
struct Probes {
    size_t subframes, rows, comb, secondary, antennas;
    Complex* channel;        // (subframes, rows * comb + secondary, antennas): cells on the way in
    const Complex* inverse;  // (subframes, rows * comb + secondary) of what was sent there
    const float* powers;     // (subframes, antennas), for `weight_of`
};

// Turns the cells into the channel. A term is the weighted sum over the antennas of a reference
// signal's channel times its lower neighbour's conjugate.
//   sums, powers: (subframes) of the terms, and of their squared sizes
void hear(const Probes& probes, std::complex<double>* sums, double* powers);

// The weighted power of the first subframe's SSS behind each column of (secondary, ticks) `echoes`.
// `ticks` is a multiple of kSizeMultiple.
void profile(const Probes& probes, const Complex* echoes, size_t ticks, float* powers);

// The sum of weight * conj(x[n]) * x[n + lag] over antennas of these `powers`, and over `length`
// samples n from each of `starts`, rounded and moved by `shift`.
std::complex<double> correlate(const Stream& stream, const float* powers, const double* starts,
                               int64_t shift, size_t runs, size_t length, size_t lag);

// The conventional estimator, whose tables waveforms/lte/conventional.py makes and describes. It
// chooses among spans of delay and lines through the pilots, in filters for SNRs from 0 dB up.
constexpr size_t kSpans = 2, kLines = 3, kDesigns = 5;
constexpr double kDesignStepDb = 10;
// No antenna is believed to be cleaner than this, which single precision could hardly tell.
constexpr double kCleanest = 1e-6;

struct Pilots {
    struct Design {
        const Complex* filters;  // (kSpans, rows, comb, size), or null until it is needed
        const double* freedoms;  // (kSpans, kLines)
    };
    size_t rows, comb;
    const int32_t* symbols;   // (rows)
    const int32_t* bins;      // (rows, comb)
    const Complex* inverse;   // (cycle, rows, comb) of their values
    const float* lines;       // (kLines, symbols, rows)
    const Complex* residual;  // (rows, comb, comb padded to a multiple of kSizeMultiple)
    double freedom;           // of what that leaves
    Design designs[kDesigns];
};

struct Interpolation {
    size_t symbols, size;   // the size is a multiple of kSizeMultiple, and no comb is larger
    const int32_t* starts;  // (symbols + 1): where each one's data cells begin
    const int32_t* bins;    // (data cells)
    std::vector<Pilots> ports;
};

struct Subframes {
    size_t count, antennas;
    const Complex* samples;  // (count, symbols, size, antennas)
    const int64_t* indices;  // (count) in the cycle
    Complex* cells;          // (count, ports, data cells)
    float* variances;        // the same
    double* snrs;            // (count) of a cell on one antenna
};

// Returns how many subframes are done. If not all, the next needs the design that is `lacking`.
size_t interpolate(const Interpolation& tables, const Subframes& batch, size_t* lacking);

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

// Which of (words, 2 * count) `signs` best fits the QPSK at `places`. A sign is 1 for a bit of 0.
size_t likeliest_word(const Matched& matched, const int32_t* places, size_t count,
                      const float* signs, size_t words);

// Where one identifier's messages may lie in a control region.
struct SearchSpace {
    struct Format {  // as for tail_biting_search
        const int32_t* runs;
        size_t candidates;
        const int32_t* order;
        size_t bits;
    };
    const int32_t* places;
    size_t count;
    const float* signs;  // (2 * count) descramble the bits, and make them positive for a 1
    uint16_t mask;
    std::vector<Format> formats;
};

struct Message {
    size_t tried;   // candidates, of one format after another, up to and with this one
    size_t format;  // the number of formats if no CRC held
    uint64_t bits;
};

// The first whose CRC holds, after so many `skipped` candidates.
Message find_message(const Matched& matched, const SearchSpace& space, size_t skipped);

// The coding of a transport block (TS 36.212, 5.1.2).
struct Transport {
    size_t blocks;   // code blocks
    TurboCode code;  // of each; it has over 48 bits if there are several
    uint32_t crc;    // the generator of the whole one's CRC
    size_t passes;

    size_t values() const { return blocks * (code.bits + 4) * 3; }
    size_t bytes() const;
};

// Whether every CRC holds in `values()` soft values. If so, `data` has the block's `bytes()`.
bool decode(const float* heard, const Transport& transport, uint8_t* data);

// The cells of an assignment, and what they carry. Without a block, `transport.blocks` is 0.
struct Allocation {
    size_t count, depth;
    const int32_t* places;      // (count)
    const uint8_t* kinds;       // (count) 1 in a symbol with reference signals, and else 0
    const uint8_t* scrambling;  // (count, depth)
    const int32_t* where;       // (count, depth) among the transport block's soft values
    Transport transport;
};

// The cells over which the data's power is averaged, which gives their amplitude to about 0.5 %.
constexpr double kPowerCells = 4000;

// Gives the (count) cells and variances. The data's power against the reference signals' is rho_A
// or rho_B, by their kind (TS 36.213, 5.2). Only the terminal is told those, so they are measured:
// the mean of |output|^2 / gain is rho * gain + 1.
//   memory: (kinds, 2) running sums of the two sides, which begin as zeros
void equalise(const Matched& matched, const Allocation& allocation, double* memory, Complex* cells,
              float* variances);

// `demodulate` and `decode` in one.
bool decode(const Complex* cells, const float* variances, const Allocation& allocation,
            uint8_t* data);

}  // namespace gr::dopplerbeam::lte
