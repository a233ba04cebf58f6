// The little dense linear algebra that the kernel needs.
#pragma once

#include "constants.hpp"
#include "vectors.hpp"

namespace cooltrack {

// Each row is padded with zeros to a multiple of 8.
struct Matrix {
    int rows, columns, stride;
    Padded<double> values;

    Matrix(int rows, int columns)
        : rows(rows), columns(columns), stride(round_up(columns, 8)), values(size_t(rows) * stride) {}

    double* operator[](int row) { return values.data() + size_t(row) * stride; }
    const double* operator[](int row) const { return values.data() + size_t(row) * stride; }

    double row_times(int row, const Padded<double>& vector) const { return dot((*this)[row], vector.data(), stride); }
};

// The LU factors of a square matrix, with partial pivoting. Fill `matrix`, then `factorise`, and then `solve`.
struct Solver {
    Matrix matrix;
    std::vector<int> pivots;
    double ln_determinant = 0;  // of its absolute value
    bool is_positive = true;    // whether the determinant is

    explicit Solver(int size) : matrix(size, size), pivots(size) {}

    void factorise() {
        const int size = matrix.rows;
        ln_determinant = 0, is_positive = true;
        for (int j = 0; j < size; j++) {
            int& pivot = pivots[j] = j;
            for (int i = j + 1; i < size; i++)
                if (abs(matrix[i][j]) > abs(matrix[pivot][j])) pivot = i;
            if (pivot != j) std::swap_ranges(matrix[j], matrix[j] + size, matrix[pivot]);
            const double* top = matrix[j];
            is_positive ^= (pivot != j) != (top[j] < 0);
            ln_determinant += log(abs(top[j]));
            for (int i = j + 1; i < size; i++) {
                double* row = matrix[i];
                const double factor = row[j] /= top[j];
                for (int k = j + 1; k < size; k++) row[k] -= factor * top[k];
            }
        }
    }

    // b <- matrix^-1 b
    void solve(double* b) const {
        const int size = matrix.rows;
        for (int i = 0; i < size; i++) std::swap(b[i], b[pivots[i]]);
        for (int i = 0; i < size; i++) {
            double value = b[i];
            for (int k = 0; k < i; k++) value -= matrix[i][k] * b[k];
            b[i] = value;
        }
        for (int i = size - 1; i >= 0; i--) {
            double value = b[i];
            for (int k = i + 1; k < size; k++) value -= matrix[i][k] * b[k];
            b[i] = value / matrix[i][i];
        }
    }
};

// Replaces the lower triangle of a positive definite matrix by its Cholesky root. No pivot falls below `floor(i)`.
template <class Rows, class Function>
void cholesky(Rows&& row, int size, Function floor) {
    for (int i = 0; i < size; i++)
        for (int j = 0; j <= i; j++) {
            double value = row(i)[j];
            for (int k = 0; k < j; k++) value -= row(i)[k] * row(j)[k];
            row(i)[j] = i == j ? sqrt(max(value, floor(i))) : value / row(j)[j];
        }
}

}  // namespace cooltrack
