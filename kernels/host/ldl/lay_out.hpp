// Find the rows of each block of L, and the place of each entry of the matrix and of each thin column's updates.
#pragma once

#include "crew.hpp"
#include "partition.hpp"
#include "schedule.hpp"

namespace gx::ldl {

class LayoutBuilder {
   public:
    LayoutBuilder(const Tree& tree, Layout& layout) : layout(layout) {
        const Partition partition = partition_of(tree);
        const Int size = Int(tree.order.size());
        layout.thin_columns = partition.thin;
        layout.order.resize(size);
        columns.resize(size);
        blocks.resize(partition.firsts.size() - 1);
        Ints block_in_tree(size);
        for (Int block = 0; block < Int(blocks.size()); ++block) {
            for (Int k = partition.firsts[block]; k < partition.firsts[block + 1]; ++k) {
                layout.order[k] = tree.order[partition.columns[k]];
                columns[k].block = block_in_tree[partition.columns[k]] = block;
            }
        }
        Int block = 0;
        auto reserve_up_to = [&](Int end_block) {
            for (; block < end_block; ++block) {
                const Int first = partition.firsts[block], end = partition.firsts[block + 1];
                const Int top = partition.columns[end - 1], parent = tree.parents[top];
                blocks[block] = {row_count, target_count, parent == NONE ? NONE : block_in_tree[parent], 0, NONE};
                reserve_block(first, end - first, tree.counts[top] - 1);
            }
        };
        for (Int end : partition.part_ends) {
            layout.thin_parts.push_back({Int(layout.runs.size()), 0, block, end, layout.entries, 0, target_count});
            reserve_up_to(end);
            layout.thin_parts.back().end_run = Int(layout.runs.size());
            layout.thin_parts.back().end_entry = layout.entries;
        }
        reserve_up_to(Int(blocks.size()));
        layout.rows.resize(row_count);
        layout.targets.resize(target_count);
    }

    // Append each row to the blocks between its entries and its diagonal, so that rows come out sorted.
    void fill(const Matrix& lower, Crew& crew) {
        const PermutedRows permuted(lower, inverse_of(layout.order));
        layout.slots.resize(lower.stored());
        Ints reached(blocks.size());
        for (Int row = 0; row < layout.size(); ++row) {
            Int thin_reached = 0;
            append(columns[row].block, row);
            for (Int k = permuted.starts[row]; k < permuted.starts[row + 1]; ++k) {
                const auto [column, number] = permuted.entries[k];
                for (Int block = columns[column].block; blocks[block].last_row != row; block = blocks[block].parent) {
                    append(block, row);
                    reached[thin_reached] = block;
                    thin_reached += block < layout.thin_columns;
                }
                layout.slots[number] = newest_place(column);
            }
            for (Int k = 0; k < thin_reached; ++k) list_newest_targets(blocks[reached[k]]);
            crew.pulse(FLOPS_PER_VISIT * std::exchange(appended, 0), "laying out", double(row) / layout.size());
            if (crew.is_stopped()) throw Raised{};
        }
        layout.diagonal_entries.resize(layout.size());
        for (Int row = 0; row < layout.size(); ++row) layout.diagonal_entries[row] = Int(lower.starts[row + 1] - 1);
        plan_tasks(layout);
        list_sources(layout);
    }

   private:
    struct Block {
        Index rows, next_target;
        Int parent, filled, last_row;
    };
    struct Column {
        Index values;
        Int block;
    };

    // The lower triangle in the new order, row by row. An entry has its number in the matrix as it was given.
    struct PermutedRows {
        struct Entry {
            Int column, number;
        };
        Ints starts;
        std::vector<Entry> entries;

        PermutedRows(const Matrix& lower, const Ints& places) : starts(lower.rows + 2), entries(lower.stored()) {
            auto each_entry = [&](auto visit) {
                for (Index row = 0; row < lower.rows; ++row) {
                    for (Index k = lower.starts[row]; k < lower.starts[row + 1]; ++k) {
                        const Int i = places[row], j = places[lower.indices[k]];
                        visit(std::max(i, j), Entry{std::min(i, j), Int(k)});
                    }
                }
            };
            each_entry([&](Int row, Entry) { ++starts[row + 2]; });
            for (Index row = 0; row < lower.rows; ++row) starts[row + 2] += starts[row + 1];
            each_entry([&](Int row, Entry entry) { entries[starts[row + 1]++] = entry; });
        }
    };

    Layout& layout;
    std::vector<Block> blocks;
    std::vector<Column> columns;
    Index row_count = 0, target_count = 0, appended = 0;

    void reserve_block(Int first, Int width, Int below) {
        const Int height = width + below;
        if (first < layout.thin_columns) {
            const bool begins_a_part = first == layout.thin_parts.back().first_column;
            if (begins_a_part || layout.runs.back().below != below) layout.runs.push_back({below, 0});
            ++layout.runs.back().columns;
            layout.thin_entries += height;
            target_count += below * (below + 1) / 2;
        } else {
            layout.supernode_of.insert(layout.supernode_of.end(), width, Int(layout.supernodes.size()));
            layout.supernodes.push_back({first, width, height, row_count, layout.entries});
            layout.tallest = std::max(layout.tallest, height);
            layout.flops += layout.supernodes.back().flops();
        }
        row_count += height;
        for (Int column = first; column < first + width; ++column) {
            columns[column].values = layout.entries;
            layout.entries += height;
        }
    }

    void append(Int number, Int row) {
        Block& block = blocks[number];
        ++appended;
        layout.rows[block.rows + block.filled++] = block.last_row = row;
    }

    // The place of a column's entry in the row that was last appended to its block.
    Index newest_place(Int column) const { return columns[column].values + blocks[columns[column].block].filled - 1; }

    void list_newest_targets(Block& thin) {
        const Int* const rows = layout.rows.data() + thin.rows;
        std::uint32_t* target = layout.targets.data() + thin.next_target;
        for (Int column : Span{rows + 1, rows + thin.filled}) *target++ = std::uint32_t(newest_place(column));
        thin.next_target += thin.filled - 1;
    }
};

}  // namespace gx::ldl
