"""What a run writes: ParaView files, history, summary, checkpoints and plots."""
