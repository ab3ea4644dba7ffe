"""Sweeps: one study run over many values of its keys. `api.run_sweep` takes these steps in order.

what to run     points, dates, runs, sources
running it      job, score; pool, with local or cluster; saved
comparing       goal, comparison; selection, with walk_forward and deflated_sharpe
showing it      result, conclusions, page
"""
