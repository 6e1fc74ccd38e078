// SPDX-License-Identifier: GPL-3.0-or-later
// What _io/pieces.py needs of a front end.
#pragma once

#include "base/worker_pool.h"
#include "blocks/plumbing/burst_front_end.h"
#include "frame/copy_store.h"
#include "python_callback.h"

namespace gr::turbomimo
{

inline void bind_handover(py::module_& m)
{
    const auto front = [](gr::basic_block& block) -> burst_front_end& {
        return dynamic_cast<burst_front_end&>(block);
    };
    py::class_<checkpoint_schedule>(m, "checkpoint_schedule")
        .def("mark_after", &checkpoint_schedule::mark_after)
        .def("major_mark_after", &checkpoint_schedule::major_mark_after)
        .def("warm_up", &checkpoint_schedule::warm_up);
    m.def("checkpoints", [=](gr::basic_block& block) { return front(block).checkpoints(); });
    m.def("space_checkpoints", [=](gr::basic_block& block, int64_t leads) {
        front(block).checkpoints().set_least_spacing(leads);
    });
    // `goes_on` takes a checkpoint's members.
    m.def("take_piece",
          [=](gr::basic_block& block, int64_t origin, int64_t entry, py::object goes_on) {
              const auto ask = [call = shared_reference(std::move(goes_on))](
                                   const burst_front_end::checkpoint& here) {
                  const python_pass pass;
                  if (!pass)
                      return false;
                  const py::gil_scoped_acquire locked;
                  const std::vector<double>& state = here.state;
                  return (*call)(here.mark, here.position, state, here.backs_off).cast<bool>();
              };
              front(block).take_piece({origin, entry, ask});
          });
    m.def("heard_repeats",
          [=](gr::basic_block& block) { return front(block).heard_repeats(); });
    m.attr("remembered_samples") = remembered_samples;
    m.def("thread_count", &thread_count);
    m.def("count_pieces_at_work", &count_pieces_at_work);
}

} // namespace gr::turbomimo
