"""Uploads or reads through boto3 and requests. Its argument and its output are JSON."""

import json
import sys

import boto3
import requests
from botocore.config import Config

job = json.loads(sys.argv[1])

client = boto3.client(
    "s3",
    endpoint_url=job["endpoint"],
    aws_access_key_id=job["accessKeyId"],
    aws_secret_access_key=job["secretAccessKey"],
    region_name="us-east-1",
    config=Config(signature_version=job.get("signatureVersion")),
)


def upload():
    form = client.generate_presigned_post(
        job["bucket"],
        "python/${filename}",
        Fields={"x-amz-meta-note": "crème"},
        Conditions=[{"x-amz-meta-note": "crème"}, ["content-length-range", 1, 100]],
    )

    fields = {**form["fields"], **job.get("changes", {})}
    file = {"file": ("résumé.txt", job.get("content", "hello"))}
    if job.get("fieldsAsFiles"):
        response = requests.post(form["url"], files={**fields, **file})
    else:
        response = requests.post(form["url"], data=fields, files=file)

    return {"fields": fields, "status": response.status_code, "text": response.text}


def read(key):
    target = {"Bucket": job["bucket"], "Key": key}
    url = client.generate_presigned_url(
        "get_object", {**target, "ResponseContentDisposition": 'attachment; filename="a b"'}
    )
    response = requests.get(url)
    return {
        "size": client.head_object(**target)["ContentLength"],
        "whole": client.get_object(**target)["Body"].read().decode(),
        "range": client.get_object(**target, Range="bytes=0-0")["Body"].read().decode(),
        "status": response.status_code,
        "text": response.text,
        "disposition": response.headers.get("Content-Disposition"),
        "tampered": requests.get(url + "&response-content-type=text/html").status_code,
    }


print(json.dumps([read(key) for key in job["keys"]] if "keys" in job else upload()))
