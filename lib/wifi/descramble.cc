// Undoes the scrambler x^7 + x^4 + 1 (17.3.5.5).
#include <gnuradio/dopplerbeam/wifi.h>

#include <algorithm>

namespace gr::dopplerbeam::wifi {

void descramble(const uint8_t* bits, size_t count, uint8_t* bytes) {
    // The SERVICE field begins with seven zeros, so it shows the scrambler's own output. Bytes of
    // that follow the same recurrence as its bits, since the polynomial's 8th power has its form.
    constexpr size_t kState = 7, kTap = 4, kRepeat = 127;
    const auto pack = [](const uint8_t* eight) {
        uint64_t word = 0;
#pragma GCC unroll 8
        for (size_t i = 0; i < 8; ++i) word |= uint64_t{eight[i]} << 8 * i;
        return static_cast<uint8_t>(word * 0x0102040810204080 >> 56);  // bit i from byte i
    };
    uint8_t first[8 * kState], mask[kServiceBytes + kRepeat];
    std::copy_n(bits, kState, first);
    for (size_t i = kState; i < sizeof first; ++i) first[i] = first[i - kState] ^ first[i - kTap];
    for (size_t i = 0; i < sizeof mask; ++i) {
        mask[i] = i < kState ? pack(first + 8 * i) : mask[i - kState] ^ mask[i - kTap];
    }
    for (size_t begin = 0; begin < count; begin += kRepeat) {
        for (size_t i = 0; i < std::min(kRepeat, count - begin); ++i) {
            bytes[begin + i] =
                pack(bits + 8 * (kServiceBytes + begin + i)) ^ mask[kServiceBytes + i];
        }
    }
}

}  // namespace gr::dopplerbeam::wifi
