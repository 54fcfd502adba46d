package nodecmd

import (
	"errors"
	"log/slog"
	"net"
	"strconv"
	"strings"
)

type address string

func (*address) Type() string     { return "host:port" }
func (a *address) String() string { return string(*a) }

func (a *address) Set(text string) error {
	_, port, _ := net.SplitHostPort(text) // the port is empty after an error
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
		return errors.New("write HOST:PORT, with a port from 1 to 65535")
	}
	*a = address(text)
	return nil
}

type logLevel slog.Level

func (*logLevel) Type() string     { return "level" }
func (l *logLevel) String() string { return strings.ToLower(slog.Level(*l).String()) }

func (l *logLevel) Set(text string) error {
	if (*slog.Level)(l).UnmarshalText([]byte(text)) != nil {
		return errors.New("use debug, info, warn or error")
	}
	return nil
}

type logFormat string

const (
	textFormat logFormat = "text"
	jsonFormat logFormat = "json"
)

func (*logFormat) Type() string     { return "format" }
func (f *logFormat) String() string { return string(*f) }

func (f *logFormat) Set(text string) error {
	if *f = logFormat(text); *f != textFormat && *f != jsonFormat {
		return errors.New("use text or json")
	}
	return nil
}
