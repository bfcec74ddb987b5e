// Reading a mapped file safely, and writing tables as text.
#pragma once

#include <cstddef>
#include <string>
#include <vector>

namespace gr::dopplerbeam::files {

// While it lives, bytes of a mapped file that can no longer be read are zeros. Without it, a file
// that shrinks or a disk that fails ends the process with SIGBUS.
class Guard {
public:
    // Throws std::runtime_error if too many mappings are guarded.
    Guard(void* mapping, size_t bytes);
    ~Guard();
    Guard(const Guard&) = delete;
    Guard& operator=(const Guard&) = delete;

    // Whether zeros have stood in for any bytes.
    bool tripped() const;

private:
    size_t slot_;
};

struct Column {
    // Doubles get 7 digits, as from "%.7g". Exact ones get all that they need.
    enum Kind { kDouble, kExact, kSigned, kUnsigned, kBool };
    std::string name;  // needs no escaping
    Kind kind;
    const void* values;  // integers have 64 bits
};

// A strict JSON object for each row, each on a line. What is not finite is null.
std::string json_lines(const std::vector<Column>& columns, size_t rows);

}  // namespace gr::dopplerbeam::files
