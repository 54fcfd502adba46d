package raftmap

import (
	"context"
	"fmt"
	"log/slog"
)

// raftLogger passes raft's own log lines on. Only its errors are logged above the debug level.
type raftLogger struct{ log *slog.Logger }

func (l raftLogger) printf(level slog.Level, format string, v ...any) {
	if ctx := context.Background(); l.log.Enabled(ctx, level) {
		l.log.Log(ctx, level, "raft", "line", fmt.Sprintf(format, v...))
	}
}

func (raftLogger) Debug(...any)          {}
func (raftLogger) Debugf(string, ...any) {}

func (l raftLogger) Info(v ...any)    { l.Infof("%s", fmt.Sprint(v...)) }
func (l raftLogger) Warning(v ...any) { l.Warningf("%s", fmt.Sprint(v...)) }
func (l raftLogger) Error(v ...any)   { l.Errorf("%s", fmt.Sprint(v...)) }

func (l raftLogger) Infof(format string, v ...any)    { l.printf(slog.LevelDebug, format, v...) }
func (l raftLogger) Warningf(format string, v ...any) { l.printf(slog.LevelDebug, format, v...) }
func (l raftLogger) Errorf(format string, v ...any)   { l.printf(slog.LevelError, format, v...) }

// raft counts on these not to return; catchRaftPanic catches them.

func (raftLogger) Panic(v ...any)                   { panic(fmt.Sprint(v...)) }
func (raftLogger) Panicf(format string, v ...any)   { panic(fmt.Sprintf(format, v...)) }
func (l raftLogger) Fatal(v ...any)                 { l.Panic(v...) }
func (l raftLogger) Fatalf(format string, v ...any) { l.Panicf(format, v...) }
