// How planes.cu cuts a pass into tiles, and where a tile lies in shared memory.
//
// A tile is some rows and columns of one or more planes. Each sweep filters lines that lie side by
// side, a thread to a line, and writes them transposed, so the next sweep finds the same shape:
//
//     [row][plane][column]  ->  [plane][column][row]  ->  [row][plane][column]
//
// Among coefficients, the low half of a dim comes before its high half. A pass of one axis has
// only the first sweep, which then does not transpose; its columns are its innermost batch dim.
#pragma once

#include "cuda/transfer.cuh"
#include "cuda/window.cuh"

namespace torchdwt::cuda {

constexpr int kPlaneThreads = 288;
constexpr int kMaxParts = 2;

// The pairs of a thread's run, and the elements of a vector.
constexpr int plane_run(int element_bytes) { return 64 / element_bytes; }
constexpr int plane_vector(int element_bytes) { return kVectorBytes / element_bytes; }

// What each sweep finds between the slots of a line, in a tile of 64 by 128 floats and its halo.
// As a constant, this saves an addition a load.
constexpr int common_pitch(bool synthesis, int axis) { return axis ? 68 : synthesis ? 148 : 140; }

// The signal or a band, and its place in the tile.
struct PlaneArray {
  char* data;
  Entries planes;
  uint32_t row_stride, column_stride;
  int rows, columns;
  int place;
};

// A job moves every so many rows of one column of an array, or of a vector of columns.
struct Jobs {
  int count;
  int width;               // columns
  int planes_first;        // neighbouring threads take neighbouring planes, as for channels last
  SmallDivisor digits[3];  // of a job's index: (column, member, plane), or (plane, column, member)
  Divisor team;            // shares out the rows
};

// The way into shared memory, or out of it.
struct Transfer {
  Span rows, columns;
  int row_pitch, plane_pitch;
  Jobs jobs;
  int first_array;  // of the layout's
};

struct Sweep {
  SmallDivisor lines, planes;  // a thread's index is (run, plane, line)
  int pairs;                   // in a line
  int last_tile, last_pairs;   // that the last tile needs
  int high_lines;  // where the lines of the other axis' high half start, if it has halves
  int high_gap;    // the places between the halves that have no line
  Slots input, output;
  int input_plane, output_plane, output_line;  // pitches; input lines are neighbours
  Ends ends;
};

struct PlaneLayout {
  int axes;
  int groups_first;   // as for a job
  Divisor digits[2];  // of a block's index: (column, row, group), or (group, column, row)
  int part_groups;    // groups of planes in a part
  int tile_planes, planes[kMaxParts];
  PlaneArray arrays[kMaxParts][5];  // the signal, and the bands
  Transfer in, out;
  Sweep sweeps[2];
  int asides, tables;  // the places of carried samples and of the weights, after the tile
  Edits edits;
};

struct PlaneLaunch {
  PlaneLayout layout;
  int64_t blocks;
  int threads;
  Jobs aligned_jobs[2];  // in and out, for when the addresses allow vectors
};

// `room` is the elements of shared memory that may come before the tables.
std::optional<PlaneLaunch> lay_out_planes(const std::vector<Pass>& parts, int room, int processors);

}  // namespace torchdwt::cuda
