package s3

import (
	"cmp"
	"errors"
	"time"

	"github.com/gofiber/fiber/v3"
	"github.com/versity/versitygw/auth"
	"github.com/versity/versitygw/s3api/middlewares"
	"github.com/versity/versitygw/s3api/utils"
	"github.com/versity/versitygw/s3err"
)

// signatureDate is the layout of X-Amz-Date.
const signatureDate = "20060102T150405Z"

// accounts holds the gateway's one account.
type accounts struct {
	auth.IAMService
	root auth.Account
}

func newAccounts(o Options) accounts {
	root := auth.Account{Access: o.AccessKey, Secret: o.SecretKey, Role: auth.RoleAdmin}
	return accounts{auth.NewIAMServiceSingle(root), root}
}

func (a accounts) rootConfig() middlewares.RootUserConfig {
	return middlewares.RootUserConfig{Access: a.root.Access, Secret: a.root.Secret}
}

// GetUserAccount has an unknown access key answered with S3's 403, and not versitygw's own 404.
func (a accounts) GetUserAccount(access string) (auth.Account, error) {
	account, err := a.IAMService.GetUserAccount(access)
	if err != nil {
		err = auth.ErrNoSuchUser
	}
	return account, err
}

func hasSignature(c fiber.Ctx) bool {
	return c.Get("Authorization") != "" || utils.IsPresignedURLAuth(c)
}

// checkSignature returns an error unless the request was signed with the gateway's
// keys. versitygw's own check of the header, which follows, cannot be used before
// the request is routed, since it reads or wraps the body.
func (a accounts) checkSignature(c fiber.Ctx) error {
	if utils.IsPresignedURLAuth(c) {
		return middlewares.VerifyPresignedV4Signature(a.rootConfig(), a, Region, false)(c)
	}
	sent, err := utils.ParseAuthorization(c.Get("Authorization"))
	if err != nil {
		return err
	}
	date, err := time.Parse(signatureDate, cmp.Or(c.Get("X-Amz-Date"), c.Get("Date")))
	if err != nil {
		return s3err.GetAPIError(s3err.ErrMissingDateHeader)
	}
	payload := c.Get("X-Amz-Content-Sha256")
	if payload == "" {
		return s3err.GetAPIError(s3err.ErrMissingContentSha256)
	}
	key, _, err := auth.ResolveDerivedKey(a, a.root, sent.Access, "", sent.Date, sent.Region, sent.Service)
	if errors.Is(err, auth.ErrNoSuchUser) || errors.Is(err, auth.ErrInvalidSessionToken) {
		return s3err.GetInvalidAccessKeyIdErr(sent.Access)
	}
	if err != nil {
		return err
	}
	length := max(c.Request().Header.ContentLength(), 0)
	_, err = utils.CheckValidSignature(c, sent, key, payload, date, int64(length))
	return cmp.Or(utils.ValidateDate(date), err)
}
