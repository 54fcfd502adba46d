package monitor

import "github.com/prometheus/client_golang/prometheus"

// A Metric is a figure that is read off its source at each scrape.
type Metric struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
}

// Gauge declares a figure that rises and falls.
func Gauge(name, help string, labels ...string) Metric {
	return Metric{prometheus.NewDesc(name, help, labels, nil), prometheus.GaugeValue}
}

// Counter declares a figure that only rises, unless it starts again from zero.
func Counter(name, help string, labels ...string) Metric {
	return Metric{prometheus.NewDesc(name, help, labels, nil), prometheus.CounterValue}
}

// Samples collects the figures of one scrape.
type Samples struct{ to chan<- prometheus.Metric }

// Add gives the value of one series.
func (s Samples) Add(m Metric, value int64, labels ...string) {
	sample, err := prometheus.NewConstMetric(m.desc, m.kind, float64(value), labels...)
	if err != nil {
		sample = prometheus.NewInvalidMetric(m.desc, err) // fails the scrape, and not the process
	}
	s.to <- sample
}

// Flag gives 1 for true and 0 for false.
func (s Samples) Flag(m Metric, set bool) {
	if set {
		s.Add(m, 1)
	} else {
		s.Add(m, 0)
	}
}
