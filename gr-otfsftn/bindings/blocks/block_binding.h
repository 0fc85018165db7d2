// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "binding.h"

#include <gnuradio/otfsftn/guarded_block.h>

#include <atomic>
#include <functional>
#include <shared_mutex>

using without_gil = py::call_guard<py::gil_scoped_release>;

template <typename Block>
py::cpp_function weak_block(const std::shared_ptr<Block>& block)
{
    return [weak = std::weak_ptr(block)] { return weak.lock(); };
}

/// The Python class of a block that derives from guarded_block.
template <typename Block>
auto block_class(py::module_& module, const char* name, const char* doc)
{
    return py::class_<Block, gr::block, gr::basic_block, std::shared_ptr<Block>>(module, name, doc)
        .def(
            "failure", [](const Block& block) { return block.failure(); },
            "Why the block gave up, or an empty string.")
        .def(
            "give_up", [](Block& block, const std::string& reason) { block.give_up(reason); },
            "reason"_a, "Logs the reason, keeps it for failure(), and ends the stream.")
        .def("weak", &weak_block<Block>,
             "A function that gives the block, or None once neither Python nor a flowgraph holds "
             "it.");
}

/// The same for one that holds a receiver, and serves a chooser.
template <typename Block>
auto receiving_class(py::module_& module, const char* name, const char* doc)
{
    return block_class<Block>(module, name, doc)
        .def("refused_plans", &Block::refused_plans)
        .def("receptions", &Block::receptions)
        .def("set_reporting", &Block::set_reporting, "all"_a)
        .def(
            "send_feedback",
            [](Block& self, const py::bytes& request) { self.send_feedback(from_bytes(request)); },
            "request"_a);
}

/// A scheduler thread that enters Python while it is finalising aborts the process. So each call
/// holds this lock shared, and the interpreter takes it as it exits.
struct python_gate {
    static inline std::shared_timed_mutex calls;
    static inline std::atomic<bool> closed = false;

    static void close()
    {
        closed = true;
        if (calls.try_lock_for(std::chrono::seconds(1)))
            calls.unlock();
    }
};

/// convert(function(argument)) as a C++ function that any thread may call, copy and destroy.
/// A Python exception becomes a C++ one with the same one-line message.
template <typename Argument = uint64_t, typename Result>
std::function<Result(Argument)> from_any_thread(py::object function, Result (*convert)(py::handle))
{
    const std::shared_ptr<py::object> held(new py::object(std::move(function)), [](auto* object) {
        if (python_gate::closed || !Py_IsInitialized())
            return;
        py::gil_scoped_acquire gil;
        delete object;
    });
    return [held, convert](Argument argument) {
        const std::shared_lock call(python_gate::calls);
        if (python_gate::closed)
            throw std::runtime_error("Python has exited while the flowgraph was running");
        py::gil_scoped_acquire gil;
        try {
            return convert((*held)(argument));
        } catch (const py::error_already_set& error) {
            throw std::invalid_argument(py::str(error.value()));
        }
    };
}
