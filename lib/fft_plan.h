// The factors and tables of a DFT of any size, which every instruction set shares.
#pragma once

#include <algorithm>
#include <cmath>
#include <complex>
#include <map>
#include <vector>

namespace gr::dopplerbeam {

struct FftPlan {
    // Above this prime factor, Bluestein's two longer transforms beat a direct butterfly.
    static constexpr size_t kLargestRadix = 83;

    size_t size;
    // What the passes transform: `size`, or the length of Bluestein's convolution.
    size_t length;
    std::vector<size_t> radices;
    // exp(-j 2 pi i / length).
    std::vector<std::complex<float>> roots;
    // Bluestein's exp(-j pi i^2 / size); empty for a size with small factors.
    std::vector<std::complex<float>> chirp;
    // exp(-j 2 pi i / size), beside the chirp.
    std::vector<std::complex<float>> direct_roots;

    explicit FftPlan(size_t points) : size(points), length(points), radices(Factors(points)) {
        if (!radices.empty() && *std::max_element(radices.begin(), radices.end()) > kLargestRadix) {
            for (length = 2 * size - 1; !IsSmooth(length);) ++length;
            radices = Factors(length);
            for (size_t i = 0; i < size; ++i) {
                chirp.push_back(Root(i * i % (2 * size), 2 * size));
                direct_roots.push_back(Root(i, size));
            }
        }
        for (size_t i = 0; i < length; ++i) roots.push_back(Root(i, length));
    }

    // The calling thread's plan for `points`, made on first use.
    static const FftPlan& Of(size_t points) {
        thread_local std::map<size_t, FftPlan> plans;
        return plans.try_emplace(points, points).first->second;
    }

private:
    static std::complex<float> Root(size_t step, size_t steps) {
        return std::complex<float>(std::polar(1.0, -2 * M_PI * step / steps));
    }

    // Eights come first and last if they can, since those passes may do the caller's work too.
    static std::vector<size_t> Factors(size_t n) {
        std::vector<size_t> factors;
        for (size_t radix : {8, 4, 2}) {
            for (; n % radix == 0; n /= radix) factors.push_back(radix);
        }
        for (size_t radix = 3; n > 1; radix += 2) {
            for (; n % radix == 0; n /= radix) factors.push_back(radix);
        }
        if (factors.size() > 2 && factors[1] == 8)
            std::rotate(factors.begin(), factors.begin() + 1, factors.end());
        return factors;
    }

    static bool IsSmooth(size_t n) {
        if (n % 8) return false;
        for (size_t prime : {2, 3, 5}) {
            while (n % prime == 0) n /= prime;
        }
        return n == 1;
    }
};

}  // namespace gr::dopplerbeam
