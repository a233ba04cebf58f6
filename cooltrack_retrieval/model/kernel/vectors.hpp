// Short vectors that act like one number, so that the processor works on all their lanes at once.
// GCC and Clang map them to the registers of any processor. Other compilers get plain loops.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <type_traits>
#include <vector>

// For the small functions of the inner loops, which lose most of their speed if a compiler leaves them as calls.
#ifdef __GNUC__
#define ALWAYS_INLINE __attribute__((always_inline, flatten)) inline
#define NEVER_INLINE __attribute__((noinline))
#else
#define ALWAYS_INLINE inline
#define NEVER_INLINE
#endif

namespace cooltrack {

#if defined(__GNUC__) && !defined(COOLTRACK_PLAIN_LOOPS)
#ifdef __AVX2__
constexpr int REGISTER_BYTES = 32;
#else
constexpr int REGISTER_BYTES = 16;
#endif
template <class T>
struct Register {
    typedef T Type __attribute__((vector_size(REGISTER_BYTES)));
    typedef T InMemory __attribute__((vector_size(REGISTER_BYTES), aligned(sizeof(T)), may_alias));
};
#else
template <class T>
struct Register {
    using Type = T;
    using InMemory = T;
};
#endif

template <class To, class From>
To same_bits(From from) {
    static_assert(sizeof(To) == sizeof(From));
    To to;
    std::memcpy(&to, &from, sizeof to);
    return to;
}

template <class T, int LANES>
struct Vector {
    using Part = typename Register<T>::Type;
    using Integer = std::conditional_t<sizeof(T) == 8, std::uint64_t, std::uint32_t>;
    using Bits = typename Register<Integer>::Type;
    static constexpr int PARTS = LANES * sizeof(T) / sizeof(Part), PART_LANES = LANES / PARTS;
    static constexpr int MANTISSA_BITS = sizeof(T) == 8 ? 52 : 23, EXPONENT_BIAS = sizeof(T) == 8 ? 1023 : 127;

    Part parts[PARTS];

    Vector() = default;
    // Copying part by part keeps a vector in registers, where a compiler's own copy would go through memory.
    Vector(const Vector& other) { *this = other; }
    Vector& operator=(const Vector& other) {
        for (int i = 0; i < PARTS; i++) parts[i] = other.parts[i];
        return *this;
    }
    // The same number in every lane.
    Vector(T x) {
        for (Part& part : parts) part = x - Part{};
    }

    static Vector load(const T* numbers) {
        Vector v;
        for (int i = 0; i < PARTS; i++)
            v.parts[i] = reinterpret_cast<const typename Register<T>::InMemory*>(numbers)[i];
        return v;
    }

    void store(T* numbers) const {
        for (int i = 0; i < PARTS; i++) reinterpret_cast<typename Register<T>::InMemory*>(numbers)[i] = parts[i];
    }

    T operator[](int lane) const {
        T numbers[LANES];
        store(numbers);
        return numbers[lane];
    }

    template <class Function>
    static Vector each(Function function, const Vector& a, const Vector& b) {
        Vector v;
        for (int i = 0; i < PARTS; i++) v.parts[i] = function(a.parts[i], b.parts[i]);
        return v;
    }

    // clang-format off
    friend Vector operator+(const Vector& a, const Vector& b) { return each([](Part x, Part y) { return x + y; }, a, b); }
    friend Vector operator-(const Vector& a, const Vector& b) { return each([](Part x, Part y) { return x - y; }, a, b); }
    friend Vector operator*(const Vector& a, const Vector& b) { return each([](Part x, Part y) { return x * y; }, a, b); }
    friend Vector operator/(const Vector& a, const Vector& b) { return each([](Part x, Part y) { return x / y; }, a, b); }
    friend Vector max(const Vector& a, const Vector& b) { return each([](Part x, Part y) { return x < y ? y : x; }, a, b); }
    friend Vector min(const Vector& a, const Vector& b) { return each([](Part x, Part y) { return y < x ? y : x; }, a, b); }
    // clang-format on
    friend Vector operator-(const Vector& a) { return T(-1) * a; }
    friend Vector abs(const Vector& a) { return max(a, -a); }
    Vector& operator+=(const Vector& b) { return *this = *this + b; }
    Vector& operator-=(const Vector& b) { return *this = *this - b; }
    Vector& operator*=(const Vector& b) { return *this = *this * b; }

    friend ALWAYS_INLINE Vector sqrt(const Vector& a) {
        T numbers[LANES];
        a.store(numbers);
        for (T& number : numbers) number = std::sqrt(number);
        return load(numbers);
    }

    // exp(x) = 2^n exp(r), with |r| < ln(2) / 2, by a Taylor series that is good to 1e-8.
    friend ALWAYS_INLINE Vector exp(const Vector& a) {
        constexpr T LIMIT = sizeof(T) == 8 ? 700 : 80, LN2 = T(0.6931471805599453);
        // Adding this rounds a number to the integer n, which is left in the low bits.
        constexpr T ROUNDER = T(1.5) * T(Integer(1) << MANTISSA_BITS);
        const Vector x = min(max(a, -LIMIT), LIMIT), rounded = x * (1 / LN2) + ROUNDER;
        const Vector r = x - (rounded - ROUNDER) * LN2, r2 = r * r;
        const Vector low = (1 + r) + r2 * (T(1 / 2.) + r * T(1 / 6.));
        const Vector high = (T(1 / 24.) + r * T(1 / 120.)) + r2 * (T(1 / 720.) + r * T(1 / 5040.));
        const auto times_power = [](Part series, Part n) {
            return series * same_bits<Part>((same_bits<Bits>(n) + EXPONENT_BIAS) << MANTISSA_BITS);
        };
        return each(times_power, low + (r2 * r2) * high, rounded);
    }

    // For x = 2^n m > 0, ln x = (n + 1/2) ln 2 + 2 atanh(q), where q = (m - sqrt 2) / (m + sqrt 2). Good to 1e-7.
    friend ALWAYS_INLINE Vector log(const Vector& a) {
        constexpr Integer MANTISSA = (Integer(1) << MANTISSA_BITS) - 1;
        constexpr T SHIFT = T(Integer(1) << MANTISSA_BITS), ROOT_TWO = T(1.4142135623730951);
        const auto exponent = [](Part x, Part shift) {
            return same_bits<Part>((same_bits<Bits>(x) >> MANTISSA_BITS) | same_bits<Bits>(shift));
        };
        const auto mantissa = [](Part x, Part one) {
            return same_bits<Part>((same_bits<Bits>(x) & MANTISSA) | same_bits<Bits>(one));
        };
        const Vector n = each(exponent, a, SHIFT) - (SHIFT + EXPONENT_BIAS), m = each(mantissa, a, 1);
        const Vector q = (m - ROOT_TWO) / (m + ROOT_TWO), q2 = q * q;
        return (n + T(0.5)) * T(0.6931471805599453) + q * (2 + q2 * (T(2 / 3.) + q2 * (T(2 / 5.) + q2 * T(2 / 7.))));
    }

    // Combines the lanes in pairs, then those in pairs, and so on.
    template <class Function>
    T reduce(Function function) const {
        T numbers[LANES];
        store(numbers);
        for (int half = LANES / 2; half > 0; half /= 2)
            for (int i = 0; i < half; i++) numbers[i] = function(numbers[i], numbers[i + half]);
        return numbers[0];
    }

    friend ALWAYS_INLINE T sum(const Vector& a) {
        return a.reduce([](T x, T y) { return x + y; });
    }

    friend ALWAYS_INLINE T largest(const Vector& a) {
        return a.reduce([](T x, T y) { return x < y ? y : x; });
    }
};

using FourDoubles = Vector<double, 4>;
using EightDoubles = Vector<double, 8>;
using EightFloats = Vector<float, 8>;

// With these, one function serves both a double and a vector of them.
using std::abs, std::exp, std::log, std::max, std::min, std::sqrt;
inline double sum(double x) { return x; }
inline double largest(double x) { return x; }

inline int round_up(int count, int multiple) { return (count + multiple - 1) / multiple * multiple; }

// Numbers that start on a vector's boundary, with zeros after them so that whole vectors can be read and written.
template <class T>
class Padded {
  public:
    explicit Padded(size_t size = 0) : blocks(size / 8 + 2, T(0)) {}
    Padded(const T* numbers, size_t size) : Padded(size) { std::copy(numbers, numbers + size, data()); }

    void make_room(size_t size) {
        if (blocks.size() < size / 8 + 2) blocks.resize(size / 8 + 2, T(0));
    }

    T* data() { return reinterpret_cast<T*>(blocks.data()); }
    const T* data() const { return reinterpret_cast<const T*>(blocks.data()); }
    T& operator[](size_t index) { return data()[index]; }
    T operator[](size_t index) const { return data()[index]; }

  private:
    std::vector<Vector<T, 8>> blocks;
};

// The dot product of two arrays, whose length is a multiple of 8.
template <class T>
ALWAYS_INLINE T dot(const T* a, const T* b, int length) {
    using Eight = Vector<T, 8>;
    Eight even = 0, odd = 0;  // with two sums, neither waits for the other
    int i = 0;
    for (; i + 16 <= length; i += 16) {
        even += Eight::load(a + i) * Eight::load(b + i);
        odd += Eight::load(a + i + 8) * Eight::load(b + i + 8);
    }
    if (i < length) even += Eight::load(a + i) * Eight::load(b + i);
    return sum(even + odd);
}

// out = sum over k of weights[k] * row(k), from column `at` on, VECTORS * 8 columns at a time. Returns where it
// stopped.
template <int VECTORS, class Row>
ALWAYS_INLINE int combine_columns(const float* weights, int count, Row row, int at, int length, float* out) {
    for (; at + 8 * VECTORS <= length; at += 8 * VECTORS) {
        EightFloats totals[VECTORS];
        for (EightFloats& total : totals) total = 0;
        for (int k = 0; k < count; k++) {
            const EightFloats weight = weights[k];
            const float* numbers = row(k) + at;
            for (int i = 0; i < VECTORS; i++) totals[i] += weight * EightFloats::load(numbers + 8 * i);
        }
        for (int i = 0; i < VECTORS; i++) totals[i].store(out + at + 8 * i);
    }
    return at;
}

// out = sum over k of weights[k] * row(k), for rows whose length is a multiple of 8.
template <class Row>
ALWAYS_INLINE void combine_rows(const float* weights, int count, Row row, int length, float* out) {
    int at = combine_columns<8>(weights, count, row, 0, length, out);
    at = combine_columns<4>(weights, count, row, at, length, out);
    at = combine_columns<2>(weights, count, row, at, length, out);
    combine_columns<1>(weights, count, row, at, length, out);
}

}  // namespace cooltrack
