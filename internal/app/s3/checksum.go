package s3

import (
	"context"
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"hash"
	"hash/crc32"
	"reflect"
	"strconv"
	"strings"

	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/cespare/xxhash/v2"
	"github.com/minio/crc64nvme"
	"github.com/versity/versitygw/s3api/utils"
	"github.com/versity/versitygw/s3err"
	"github.com/zeebo/xxh3"

	"github.com/strew/strew/internal/model/format"
)

// algorithms is the x-amz-checksum family.
var algorithms = map[types.ChecksumAlgorithm]func() hash.Hash{
	types.ChecksumAlgorithmCrc32:     func() hash.Hash { return crc32.NewIEEE() },
	types.ChecksumAlgorithmCrc32c:    func() hash.Hash { return crc32.New(crc32.MakeTable(crc32.Castagnoli)) },
	types.ChecksumAlgorithmCrc64nvme: func() hash.Hash { return crc64nvme.New() },
	types.ChecksumAlgorithmMd5:       md5.New,
	types.ChecksumAlgorithmSha1:      sha1.New,
	types.ChecksumAlgorithmSha256:    sha256.New,
	types.ChecksumAlgorithmSha512:    sha512.New,
	types.ChecksumAlgorithmXxhash64:  func() hash.Hash { return xxhash.New() },
	types.ChecksumAlgorithmXxhash3:   func() hash.Hash { return xxh3.New() },
	types.ChecksumAlgorithmXxhash128: func() hash.Hash { return xxh3.New128() },
}

// defaultAlgorithm is the one that S3 gives an object whose sender names none.
const defaultAlgorithm = types.ChecksumAlgorithmCrc64nvme

// A checksum is in base64. One made of the checksums of n parts ends in "-n".
type checksum struct {
	_         struct{} `cbor:",toarray"`
	Algorithm types.ChecksumAlgorithm
	Value     string
}

func (c checksum) String() string { return string(c.Algorithm) + " " + c.Value }

func (c checksum) kind() types.ChecksumType {
	switch {
	case c.Value == "":
		return ""
	case strings.Contains(c.Value, "-"):
		return types.ChecksumTypeComposite
	}
	return types.ChecksumTypeFullObject
}

// checksumOf returns a version's checksum, or the zero one.
func checksumOf(v *format.Version) checksum {
	algorithm, value, _ := strings.Cut(v.Metadata[checksumKey], " ")
	if algorithms[types.ChecksumAlgorithm(algorithm)] == nil {
		return checksum{}
	}
	return checksum{Algorithm: types.ChecksumAlgorithm(algorithm), Value: value}
}

// field returns an algorithm's field in one of the many structs of S3's API that
// have one for each, from ChecksumCRC32 to ChecksumXXHASH128.
func field[T any](message *T, algorithm types.ChecksumAlgorithm) **string {
	return reflect.ValueOf(message).Elem().FieldByName("Checksum" + string(algorithm)).Addr().Interface().(**string)
}

// attach puts a checksum, if there is one, into a response.
func attach[T any](response *T, c checksum) {
	if c.Value != "" {
		*field(response, c.Algorithm) = &c.Value
	}
}

// attached returns the checksums in a request.
func attached[T any](request *T) (checksums []checksum) {
	for _, algorithm := range types.ChecksumAlgorithm("").Values() {
		if algorithms[algorithm] == nil {
			continue
		}
		if value := *field(request, algorithm); value != nil {
			checksums = append(checksums, checksum{Algorithm: algorithm, Value: strings.Clone(*value)})
		}
	}
	return checksums
}

// claimed returns the checksum that a request gives for its body, or the zero
// one. Where it comes in a trailer, only its algorithm is known yet.
func claimed(ctx context.Context, announced types.ChecksumAlgorithm) (checksum, error) {
	claim := checksum{Algorithm: types.ChecksumAlgorithm(strings.Clone(string(announced)))}
	if announced != "" && algorithms[announced] == nil {
		return claim, s3err.GetAPIError(s3err.ErrTrailerHeaderNotSupported)
	}
	for name, value := range amzHeaders(&requestCtx(ctx).Request) {
		suffix, ok := strings.CutPrefix(name, "x-amz-checksum-")
		algorithm := types.ChecksumAlgorithm(strings.ToUpper(suffix))
		switch {
		case !ok || algorithms[algorithm] == nil:
		case claim.Value != "" || claim.Algorithm != "" && claim.Algorithm != algorithm:
			return claim, s3err.GetAPIError(s3err.ErrMultipleChecksumHeaders)
		case !utils.IsValidChecksum(value, algorithm):
			return claim, s3err.GetInvalidChecksumHeaderErr(name)
		default:
			claim = checksum{Algorithm: algorithm, Value: value}
		}
	}
	return claim, nil
}

// combine returns an object's checksum from those of its parts, or the zero one
// if a part has none by that algorithm.
func combine(parts []part, algorithm types.ChecksumAlgorithm, kind types.ChecksumType) (whole checksum, err error) {
	composite := algorithms[algorithm]()
	for i, p := range parts {
		sum := p.checksum(algorithm)
		switch {
		case sum.Value == "":
			return checksum{}, nil
		case kind == types.ChecksumTypeComposite:
			var raw []byte
			raw, err = base64.StdEncoding.DecodeString(sum.Value)
			composite.Write(raw)
		case i == 0:
			whole = sum
		default:
			whole.Value, err = utils.AddCRCChecksum(algorithm, whole.Value, sum.Value, p.Size)
		}
		if err != nil {
			return checksum{}, err
		}
	}
	if kind == types.ChecksumTypeComposite {
		whole = checksum{Algorithm: algorithm, Value: base64.StdEncoding.EncodeToString(composite.Sum(nil)) + "-" + strconv.Itoa(len(parts))}
	}
	return whole, nil
}
