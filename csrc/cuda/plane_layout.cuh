// The parameters of planes.cu: what a block needs to find its tile, and each thread its work in it.
// plane_shape.h has the picture.
#pragma once

#include "cuda/plane_shape.h"
#include "cuda/transfer.cuh"
#include "cuda/window.cuh"

namespace torchdwt::cuda {

constexpr int kMaxParts = 2;

// The signal or a band, and its place in the tile.
struct PlaneArray {
  char* data;
  Entries planes;
  uint32_t row_stride, column_stride;
  int rows, columns;
  int place;
};

// A job moves one column of an array, or one vector of columns. A team of jobs shares out its rows.
struct Jobs {
  int count;
  int width;         // in columns
  int planes_first;  // neighbouring threads take neighbouring planes, as for channels last
  // Of a job's index, fastest first: (column, member, plane), or (plane, column, member).
  // What is left of the index is the array.
  SmallDivisor digits[3];
  Divisor team;
};

// The way into shared memory, or out of it.
struct Transfer {
  Span rows, columns;
  int row_pitch, plane_pitch;
  Jobs jobs;
  int first_array;  // 0 for the signal, 1 for the bands
};

// The lines of a tile along one axis, before and after they are filtered.
struct AxisLayout {
  SmallDivisor lines, planes;  // of a thread's index, fastest first: (line, plane, run)
  int editors;                 // of a line
  int run, pairs;              // in a run, and in a line
  int last_tile, last_pairs;   // the last tile may need fewer
  int high_lines;  // where the lines of the other axis' high half start, if it has halves
  int high_gap;    // the places between the halves that have no line
  Slots input, output;
  int input_plane, output_plane, output_line;  // pitches; input lines are neighbours
  Ends ends;
};

// A group is the planes of one tile.
struct PlaneLayout {
  int axes;
  int groups_first;  // neighbouring blocks take neighbouring groups
  // Of a block's index, fastest first: (column, row, group), or (group, column, row).
  Divisor digits[2];
  int part_groups;  // in each part
  int tile_planes, planes[kMaxParts];
  PlaneArray arrays[kMaxParts][5];  // the signal, and the bands
  Transfer in, out;
  AxisLayout along[2];
  int asides, tables;  // the places of carried samples and of the weights, after the tile
  Edits edits;
};

struct PlaneLaunch {
  PlaneLayout layout;
  int64_t blocks;
  int threads;
  Jobs aligned_jobs[2];  // in and out, for a call whose addresses allow vectors
};

// `room` is the elements of shared memory that may come before the tables.
std::optional<PlaneLaunch> lay_out_planes(const std::vector<Pass>& parts, int room, Gpu gpu);

}  // namespace torchdwt::cuda
