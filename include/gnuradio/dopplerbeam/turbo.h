// Decoders of LTE's two channel codes (3GPP TS 36.212, 5.1.3). Soft values are positive for a 1.
#pragma once

#include <cstddef>
#include <cstdint>

namespace gr::dopplerbeam {

// The most windows of a code block that are decoded side by side.
constexpr size_t kTurboWindows = 16;
// The most bits in a window, since the decoder counts the cells of its arrays in 16 bits.
constexpr size_t kTurboMaxSteps = 65535 / kTurboWindows;
// Soft values and extrinsic values are clipped to these, which keeps every sum within 16 bits.
constexpr int kTurboSoftLimit = 255;
constexpr int kTurboExtrinsicLimit = 1023;
// The mean size of a quantised soft value: an eighth of the limit, and 32 times the rounding step.
constexpr float kTurboMeanSoft = 32;

// Scales soft values so that those which are not 0 have that mean size, and rounds them. If any is
// not finite, all become 0.
void turbo_quantise(const float* soft, size_t count, int16_t* out);

// The 24 parity bits of `data`. They are 0 if it ends in its own.
uint32_t crc24(const uint8_t* data, size_t bytes, uint32_t generator);

// Encodes `count` bits, a bit a byte, into the (count + 4, 3) streams of 5.1.3.2. The interleaver's
// f1 and f2 are below `count`.
void turbo_encode(const uint8_t* bits, size_t count, size_t f1, size_t f2, uint8_t* codeword);

struct TurboCode {
    size_t bits;     // K, a multiple of 8 and of `windows`
    size_t f1, f2;   // of the interleaver, both below K
    size_t windows;  // 1 to kTurboWindows
    uint32_t crc;    // the block ends in a 24-bit CRC with this generator, its D^24 left out
};

// Max-log-MAP decoding, which stops when the CRC holds. Returns the passes through a constituent
// code that this took, or 0 if `passes` were not enough.
//   soft: (bits + 4, 3), the three streams of 5.1.3.2
//   data: (bits / 8), most significant bit first
size_t turbo_decode(const int16_t* soft, TurboCode code, size_t passes, uint8_t* data);

// Steps that the tail-biting decoder runs before and after a codeword: 7 constraint lengths.
constexpr size_t kWrapSteps = 49;

// Wrap-around Viterbi decoding of the K = 7 code with generators 133, 171 and 165 (octal), of one
// candidate after another. Returns the first that ends in a CRC of 16 bits with `mask` added, and
// gives its `message`, the first bit highest. Returns `candidates` if there is none.
//   soft: finite
//   runs: (candidates, 2), where each one's soft values begin and end
//   order: (3 * bits), the place of each value among the codeword's (bits, 3). It repeats.
size_t tail_biting_search(const float* soft, const int32_t* runs, size_t candidates,
                          const int32_t* order, size_t bits, uint16_t mask, uint64_t* message);

}  // namespace gr::dopplerbeam
