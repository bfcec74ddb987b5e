#include <gnuradio/dopplerbeam/files.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <cstdint>
#include <cstring>

namespace gr::dopplerbeam::files {
namespace {

constexpr int kDigits = 7;
constexpr size_t kRoom = 32;  // for any value, and for what `rounded` writes beyond its end
// "%.7g" writes no exponent from 1e-4 up to 1e7. These powers are exact.
constexpr int kLeast = -4;
constexpr double kScales[] = {1e10, 1e9, 1e8, 1e7, 1e6, 1e5, 1e4, 1e3, 1e2, 1e1, 1};

char* word(const char* text, char* to) { return std::copy_n(text, std::strlen(text), to); }

// The seven digits of `number` as bytes from 0 to 9, the first in the lowest byte.
uint64_t spread(uint32_t number) {
    const uint64_t fours = number / 1000 | uint64_t{number % 1000 * 10} << 32;
    const uint64_t hundreds = fours * 10486 >> 20 & 0x7F0000007F;
    const uint64_t twos = hundreds | (fours - 100 * hundreds) << 16;
    const uint64_t tens = twos * 103 >> 10 & 0x000F000F000F000F;
    return tens | (twos - 10 * tens) << 8;
}

void put_digits(uint64_t digits, char* to) {
    digits |= 0x3030303030303030;
    for (int i = 0; i < 8; ++i) to[i] = static_cast<char>(digits >> 8 * i);
}

// As "%.7g". The usual numbers take a tenth of the library's time, and it gets the others.
char* rounded(double value, char* to) {
    const double size = std::abs(value);
    int exponent = kLeast - 1;
    for (double scale : kScales) exponent += size * scale >= 1e6;
    const double scaled = size * kScales[std::max(exponent - kLeast, 0)] + 0.5;
    const bool plain = exponent >= kLeast && scaled < 1e7;
    const uint32_t number = plain ? static_cast<uint32_t>(scaled) : 0;
    // The product is rounded, so near a tie it does not tell which way to go.
    if (!plain || std::abs(scaled - number - 0.5) > 0.499999)
        return std::to_chars(to, to + kRoom, value, std::chars_format::general, kDigits).ptr;
    *to = '-';
    to += value < 0;
    const uint64_t digits = spread(number);
    const int count = 8 - __builtin_clzll(digits) / 8, whole = exponent + 1;
    if (whole <= 0) {
        word("0.000", to);
        put_digits(digits, to + 2 - whole);
        return to + 2 - whole + count;
    }
    put_digits(digits, to);
    to[whole] = '.';
    put_digits(digits >> 8 * whole, to + whole + 1);
    return to + (count > whole ? count + 1 : whole);
}

// As Python's repr.
char* exact(double value, char* to) {
    const double size = std::abs(value);
    if (size != 0 && (size < 1e-4 || size >= 1e16))
        return std::to_chars(to, to + kRoom, value, std::chars_format::scientific).ptr;
    to = std::to_chars(to, to + kRoom, value, std::chars_format::fixed).ptr;
    return value == std::floor(value) ? word(".0", to) : to;
}

template <typename T>
T at(const Column& column, size_t row) {
    return static_cast<const T*>(column.values)[row];
}

char* entry(const Column& column, size_t row, char* to) {
    switch (column.kind) {
        case Column::kSigned:
            return std::to_chars(to, to + kRoom, at<int64_t>(column, row)).ptr;
        case Column::kUnsigned:
            return std::to_chars(to, to + kRoom, at<uint64_t>(column, row)).ptr;
        case Column::kBool:
            return word(at<uint8_t>(column, row) ? "true" : "false", to);
        default:
            const double value = at<double>(column, row);
            if (!std::isfinite(value)) return word("null", to);
            return column.kind == Column::kExact ? exact(value, to) : rounded(value, to);
    }
}

}  // namespace

std::string json_lines(const std::vector<Column>& columns, size_t rows) {
    std::vector<std::string> keys;
    size_t longest = 2;
    for (const Column& column : columns) {
        keys.push_back((keys.empty() ? "{\"" : ", \"") + column.name + "\": ");
        longest += keys.back().size() + kRoom;
    }
    std::string text, line(longest, ' ');
    text.reserve(rows * longest);
    for (size_t row = 0; row < rows; ++row) {
        char* to = line.data();
        for (size_t c = 0; c < columns.size(); ++c)
            to = entry(columns[c], row, std::copy(keys[c].begin(), keys[c].end(), to));
        text.append(line.data(), word("}\n", to) - line.data());
    }
    return text;
}

}  // namespace gr::dopplerbeam::files
