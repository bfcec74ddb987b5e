// Encodes a word, spoils some of its bits, and prints what the installed decoder makes of them.
#include <gnuradio/dopplerbeam/simd.h>
#include <gnuradio/dopplerbeam/viterbi.h>

#include <bitset>
#include <iostream>

int main() {
    const std::string sent = "0110000101110010011100100110000101111001";
    std::vector<float> soft;
    unsigned state = 0;
    for (size_t n = 0; n < sent.size() + gr::dopplerbeam::kTailBits; ++n) {
        const unsigned bit = n < sent.size() && sent[n] == '1';
        state = state >> 1 | bit << 6;
        for (unsigned generator : {0133, 0171}) {
            soft.push_back(std::bitset<7>(state & generator).count() % 2 ? 1 : -1);
        }
    }
    for (size_t n : {5, 30, 61}) soft[n] = -soft[n];

    std::vector<uint8_t> data(sent.size());
    gr::dopplerbeam::viterbi(soft.data(), 1, data.size(), data.data());
    for (int bit : data) std::cout << bit;
    std::cout << ' ' << gr::dopplerbeam::instruction_set();
}
